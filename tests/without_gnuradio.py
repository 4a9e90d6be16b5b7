"""A pytest plugin for scripts/test-versions, whose environments have no GNU Radio: a test that needs it is skipped."""

import re

import pytest

_MISSING = re.compile(r"No module named '(pmt|PyQt5|gnuradio\.\w+)'|cannot import name '\w+' from 'gnuradio'")


def _skip_if_missing(report):
    if report.failed and _MISSING.search(str(report.longrepr)):
        report.outcome, report.longrepr = "skipped", (report.fspath, 0, "it needs GNU Radio")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skip_if_missing((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skip_if_missing((yield))
