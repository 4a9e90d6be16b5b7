"""What a scheme of your own is built from.

`SpreadLink`, `SpreadTransmitter` and `SpreadReceiver` make a whole single-carrier scheme from a description of its
burst. A scheme of any other kind derives from `Link`, `BurstTransmitter` and `BurstReceiver`.
"""

from ..link import PulseLink
from ..packets import MethodEstimate
from ..phy.constellations import Constellation, constellation
from ..phy.framing import FixedFrame
from ..phy.sequences import whitening_bits
from ..phy.transmitter import BurstTransmitter
from ..receiving.buffering import BurstReceiver, Read
from ..receiving.observation import Observation
from ..receiving.spreading import Spreading
from ..settings import setting
from .receiver import SpreadReceiver
from .settings import SpreadLink
from .transmitter import SpreadTransmitter

__all__ = [
    "BurstReceiver",
    "BurstTransmitter",
    "Constellation",
    "FixedFrame",
    "MethodEstimate",
    "Observation",
    "PulseLink",
    "Read",
    "SpreadLink",
    "SpreadReceiver",
    "SpreadTransmitter",
    "Spreading",
    "constellation",
    "setting",
    "whitening_bits",
]
