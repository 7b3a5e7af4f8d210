"""Django's test runner, recording each outcome."""

import traceback
import unittest

from django.test import SimpleTestCase
from django.test.runner import DiscoverRunner
from django.test.utils import iter_test_cases
from records import finish, record


def record_error(test, error):
    record(test.id(), f"failed: {error[0].__name__}", "".join(traceback.format_exception(*error)))


class Result(unittest.TextTestResult):
    def addSuccess(self, test):
        super().addSuccess(test)
        record(test.id(), "passed")

    def addSkip(self, test, reason):
        super().addSkip(test, reason)
        record(getattr(test, "test_case", test).id(), "skipped", reason)

    def addExpectedFailure(self, test, error):
        super().addExpectedFailure(test, error)
        record(test.id(), "failed as expected")

    def addUnexpectedSuccess(self, test):
        super().addUnexpectedSuccess(test)
        record(test.id(), "passed unexpectedly")

    def addError(self, test, error):
        super().addError(test, error)
        record_error(test, error)

    def addFailure(self, test, error):
        super().addFailure(test, error)
        record_error(test, error)

    def addSubTest(self, test, subtest, error):
        super().addSubTest(test, subtest, error)
        if error:
            record_error(test, error)


def may_query(test):
    """Django itself fails a SimpleTestCase that queries a database without naming it."""
    return not isinstance(test, SimpleTestCase) or bool(test.databases)


class Runner(DiscoverRunner):
    def build_suite(self, *arguments, **options):
        return self.test_suite(filter(may_query, iter_test_cases(super().build_suite(*arguments, **options))))

    def get_resultclass(self):
        return Result

    def run_tests(self, *arguments, **options):
        failures = super().run_tests(*arguments, **options)
        finish()
        return failures
