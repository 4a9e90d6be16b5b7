"""One user of a correlative link."""

import numpy as np

from ..phy import pulses
from ..phy.transmitter import BurstTransmitter
from .coding import colour
from .layout import layout
from .settings import CorrelativeLink


class CorrelativeTransmitter(BurstTransmitter):
    """Sends its frame through its own correlative filter, with no training."""

    link: CorrelativeLink

    def coded_bits(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        return layout(self.link, self.index).frame.encode(payload, sequence)

    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        link = self.link
        white = layout(link, self.index).white_symbols(self.coded_bits(payload, sequence))
        coloured = colour(white, self.index, link.transmitters, link.lag)
        return pulses.shape(coloured[None], link.samples_per_symbol, link.rolloff)
