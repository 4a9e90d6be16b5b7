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
    "air_collector": "transceivers.air_control",
    "air_sensor": "transceivers.air_control",
    "channel": "simulation.channel",
    "common_offset": "transceivers.common_offset",
    "fit_window": "gui.window",
    "front_end": "transceivers.front_end",
    "link_file": "companion.link_files",
    "link_monitor": "gui.link_monitor",
    "plugin_link": "companion.link_files",
    "receiver": "transceivers.receiver",
    "required_frequency": "radio.frequency_guard",
    "sigmf_sink": "files.sigmf_sink",
    "sigmf_source": "files.sigmf_source",
    "soapy_radio": "radio.soapy.flowgraph_radio",
    "soapy_receive": "radio.soapy.source",
    "soapy_transmit": "radio.soapy.sink",
    "sync_collector": "transceivers.sync",
    "sync_sensor": "transceivers.sync",
    "transmitter": "transceivers.transmitter",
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
