"""Space-time matrix modulation: each symbol leaves along a known direction, so data and channel are found together.

After Artés and Hlawatsch, "Space-Time Matrix Modulation: Rank-Deficient Channels and Multi-User Case".
"""

from ..plugins.registry import register_method, register_scheme
from .estimator import Demodulation, demodulate
from .identifiability import is_admissible
from .methods import Observation, by_alternating, by_gauss_newton
from .modulation import modulation_matrices
from .receiver import MatrixReceiver as Receiver
from .settings import MatrixLink as Link
from .transmitter import MatrixTransmitter as Transmitter

__all__ = [
    "Demodulation",
    "Link",
    "Observation",
    "Receiver",
    "Transmitter",
    "demodulate",
    "is_admissible",
    "modulation_matrices",
]

register_scheme("matrix", Link, Transmitter, Receiver)
register_method("matrix", "refined", by_gauss_newton)
register_method("matrix", "alternating", by_alternating, turbo=False)
