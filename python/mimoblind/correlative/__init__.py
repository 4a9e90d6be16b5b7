"""Correlative coding: each user colours its symbols differently, so the receiver can part and name them blindly.

After Xavier, Barroso and Moura, "Closed-Form Blind Identification of MIMO Channels".
"""

from functools import partial

from ..plugins.registry import register_method, register_scheme
from .coding import colour
from .estimator import Identification, identify, identify_observed, separate
from .methods import Observation
from .receiver import CorrelativeReceiver as Receiver
from .settings import CorrelativeLink as Link
from .transmitter import CorrelativeTransmitter as Transmitter

__all__ = ["Identification", "Link", "Observation", "Receiver", "Transmitter", "colour", "identify", "separate"]

register_scheme("correlative", Link, Transmitter, Receiver)
register_method("correlative", "refined", partial(identify_observed, method="refined"))
register_method("correlative", "closed_form", partial(identify_observed, method="closed_form"), turbo=False)
