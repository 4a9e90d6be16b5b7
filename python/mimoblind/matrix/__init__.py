"""Space-time matrix modulation: each symbol leaves along a known direction, so data and channel are found together.

After Artés and Hlawatsch, "Space-Time Matrix Modulation: Rank-Deficient Channels and Multi-User Case".
"""

from .estimator import Demodulation, demodulate
from .identifiability import is_admissible
from .modulation import modulation_matrices
from .receiver import MatrixReceiver as Receiver
from .settings import MatrixLink as Link
from .transmitter import MatrixTransmitter as Transmitter

__all__ = ["Demodulation", "Link", "Receiver", "Transmitter", "demodulate", "is_admissible", "modulation_matrices"]
