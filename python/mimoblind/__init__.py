"""Cooperative and blind MIMO links on NumPy arrays. This package never imports GNU Radio."""

from .errors import InputError
from .link import Link
from .packets import LinkEstimate, Packet
from .schemes import load_link, make_link, make_receiver, make_transmitter

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Link",
    "LinkEstimate",
    "Packet",
    "load_link",
    "make_link",
    "make_receiver",
    "make_transmitter",
]
