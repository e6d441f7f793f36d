import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does, before numpy loads.

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--no-warm-up", action="store_true", help="compile only what the tests call")


def pytest_configure(config):
    from rtproc.app.warm_up import warm_up

    if not (hasattr(config, "workerinput") or config.getoption("--no-warm-up")):
        warm_up(load=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has every program and data set, so a skip there hides a fault."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report
