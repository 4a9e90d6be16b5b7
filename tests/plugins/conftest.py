import os

import pytest

from mimoblind.plugins import registry, sources


@pytest.fixture(autouse=True)
def without_plugins_afterwards(monkeypatch):
    """Whatever a test registers, installs or names is gone after it."""
    monkeypatch.setitem(os.environ, sources.FILES_VARIABLE, "")
    yield
    for key in [key for key, each in registry.registered.items() if not each.is_built_in]:
        del registry.registered[key]
    registry.loaded_files.clear()
    sources.offers.cache_clear()
