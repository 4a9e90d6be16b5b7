"""The transmitter of a SpreadLink."""

import numpy as np

from ..phy import pulses
from ..phy.constellations import constellation
from ..phy.transmitter import BurstTransmitter
from .settings import SpreadLink


class SpreadTransmitter(BurstTransmitter):
    """Frames, codes and modulates a packet, spreads it as its link says, and shapes the pulses."""

    link: SpreadLink

    def __init__(self, link: SpreadLink, index: int = 0) -> None:
        super().__init__(link, index)
        self._spreading = link.checked_spreadings()[index]

    def coded_bits(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        return self.link.frame(self.index).encode(payload, sequence)

    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        link = self.link
        symbols = constellation(link.modulation).modulate(self.coded_bits(payload, sequence))
        return pulses.shape(self._spreading.spread(symbols.astype(np.complex64)), link.samples_per_symbol, link.rolloff)
