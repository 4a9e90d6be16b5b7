import os
from contextlib import suppress

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
with suppress(ImportError, AttributeError):
    # Hypothesis would also draw from the constants in our source, so that any edit could change its examples.
    from hypothesis.internal.conjecture import providers

    providers._get_local_constants = lambda constants=providers._local_constants: constants


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that are marked as extra")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("extra")])
        items[:] = [item for item in items if not item.get_closest_marker("extra")]
