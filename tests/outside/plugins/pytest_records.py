"""A pytest plugin that records each outcome."""

import pytest
from records import finish, record


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed:
        outcome = f"failed: {call.excinfo.typename}" if call.excinfo else "failed"
        record(item.nodeid, outcome, report.longreprtext)
    elif report.skipped or call.when == "call":
        record(item.nodeid, report.outcome)
    return report


def pytest_sessionfinish(exitstatus):
    if exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        finish()
