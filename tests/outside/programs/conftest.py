import pytest


@pytest.fixture(params=[15, 18])
def postgres(request, servers):
    return servers(request.param)


@pytest.fixture
def proxy(serve):
    """Rewrites all that it can, on so few backends that they change hands."""
    return serve('mode = "always"\npool_size = 2\nrewrite.big_list = 2')
