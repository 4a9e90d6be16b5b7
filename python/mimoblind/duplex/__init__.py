"""Full duplex: a node receives on the frequency on which it sends, by cancelling its own signal.

After Masmoudi and Le-Ngoc, "Subspace-based self-interference cancellation for full-duplex MIMO transceivers".
"""

from .canceller import Canceller
from .estimator import Estimate, estimate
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
    "Precoder",
    "Receiver",
    "Transmitter",
    "estimate",
]
