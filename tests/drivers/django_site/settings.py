import os

from psycopg.conninfo import conninfo_to_dict


def database(url):
    part = conninfo_to_dict(url)
    return {
        "ENGINE": "django.db.backends.postgresql",
        "NAME": part["dbname"],
        "USER": part["user"],
        "PASSWORD": part["password"],
        "HOST": part["host"],
        "PORT": part["port"],
        "OPTIONS": {"server_side_binding": os.environ["BINDING"] == "server"},
    }


DATABASES = {
    "default": database(os.environ["DATABASE_URL"]),
    # The same data, without the proxy.
    "direct": database(os.environ["DIRECT_URL"]) | {"TEST": {"MIRROR": "default"}},
}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
INSTALLED_APPS = ["shop"]
TIME_ZONE = "UTC"
