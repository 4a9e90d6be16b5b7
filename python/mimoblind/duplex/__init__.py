"""Full duplex: a node receives on the frequency on which it sends, by cancelling its own signal.

It is semi-blind: one pilot symbol finds the burst and starts the estimate of the remote node's channel.
After Masmoudi and Le-Ngoc, "Subspace-based self-interference cancellation for full-duplex MIMO transceivers".
"""

from ..plugins.registry import register_method, register_scheme
from .canceller import Canceller
from .estimator import Estimate, estimate
from .methods import Observation, by_decisions, by_subspace
from .precoder import Precoder
from .receiver import DuplexReceiver as Receiver
from .settings import DuplexLink as Link
from .stream import CancellerStream, Measurement
from .transmitter import DuplexTransmitter as Transmitter

__all__ = [
    "Canceller",
    "CancellerStream",
    "Estimate",
    "Link",
    "Measurement",
    "Observation",
    "Precoder",
    "Receiver",
    "Transmitter",
    "estimate",
]

register_scheme("duplex", Link, Transmitter, Receiver)
register_method("duplex", "refined", by_decisions)
register_method("duplex", "subspace", by_subspace, turbo=False, burst="subspace")
