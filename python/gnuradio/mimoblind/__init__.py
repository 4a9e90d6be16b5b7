"""GNU Radio blocks for cooperative and blind MIMO links.

The whole-link blocks here serve every scheme. A scheme's stage blocks are in the submodule of its name.
Each name loads on first use, so a flowgraph imports only what it needs.
"""

import importlib
from typing import Any

from mimoblind import InputError, load_link, make_link
from mimoblind.schemes import SCHEMES

# Each public block, and the module that holds it
_BLOCKS = {
    "channel": "channel_block",
    "fit_window": "window",
    "link_file": "link_file_block",
    "link_monitor": "link_monitor_block",
    "receiver": "receiver_block",
    "required_frequency": "frequency_guard",
    "sigmf_sink": "sigmf_sink_block",
    "sigmf_source": "sigmf_source_block",
    "sync_collector": "sync_blocks",
    "sync_sensor": "sync_blocks",
    "transmitter": "transmitter_block",
    "usrp_radio": "radio.flowgraph_radio",
    "usrp_receive": "radio.streams",
    "usrp_transmit": "radio.streams",
}
__all__ = ["InputError", "load_link", "make_link"]
__all__ += _BLOCKS


def __getattr__(name: str) -> Any:
    if name in (*SCHEMES, "companion"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in _BLOCKS:
        return getattr(importlib.import_module(f"{__name__}.{_BLOCKS[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
