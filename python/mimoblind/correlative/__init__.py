"""Correlative coding: each user colours its symbols differently, so the receiver can part and name them blindly.

After Xavier, Barroso and Moura, "Closed-Form Blind Identification of MIMO Channels".
"""

from .coding import colour
from .estimator import Identification, identify, separate
from .receiver import CorrelativeReceiver as Receiver
from .settings import CorrelativeLink as Link
from .transmitter import CorrelativeTransmitter as Transmitter

__all__ = ["Identification", "Link", "Receiver", "Transmitter", "colour", "identify", "separate"]
