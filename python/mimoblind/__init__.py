"""Cooperative and blind MIMO links on NumPy arrays. This package never imports GNU Radio."""

from .errors import InputError, PluginError
from .link import Link
from .packets import LinkEstimate, Packet
from .plugins.estimates import ChannelEstimate
from .plugins.registry import find_method, load_plugin, method_names, register_method, register_scheme, scheme_names
from .schemes import load_link, make_link, make_receiver, make_transmitter

__version__ = "0.1.0"
__all__ = [
    "ChannelEstimate",
    "InputError",
    "Link",
    "LinkEstimate",
    "Packet",
    "PluginError",
    "find_method",
    "load_link",
    "load_plugin",
    "make_link",
    "make_receiver",
    "make_transmitter",
    "method_names",
    "register_method",
    "register_scheme",
    "scheme_names",
]
