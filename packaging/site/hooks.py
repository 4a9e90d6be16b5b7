"""Hides GNU Radio's own package while mkdocstrings notes where to look, since it would hide `gnuradio.mimoblind`."""

import sys
from pathlib import Path
from typing import Any

import mkdocstrings_handlers.python  # noqa: F401  (what it imports may lie in the same folder)
from mkdocs.plugins import CombinedEvent, event_priority

_WHOLE_PATH = list(sys.path)


@event_priority(100)
def _hide(config: Any) -> None:
    sys.path[:] = [folder for folder in sys.path if not Path(folder, "gnuradio", "__init__.py").exists()]


@event_priority(-100)
def _restore(config: Any) -> None:
    config.plugins["mkdocstrings"].get_handler("python")
    sys.path[:] = _WHOLE_PATH


on_config = CombinedEvent(_hide, _restore)
