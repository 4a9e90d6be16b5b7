"""One user's transmitter."""

import numpy as np

from ..phy import pulses
from ..phy.transmitter import BurstTransmitter
from .layout import layout
from .settings import MatrixLink


class MatrixTransmitter(BurstTransmitter):
    """Sends each symbol along the antenna direction that its modulation matrix gives."""

    link: MatrixLink

    def coded_bits(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        return layout(self.link).users[self.index].frame.encode(payload, sequence)

    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        sent = layout(self.link).users[self.index].precoded(payload, sequence)
        return pulses.shape(sent, self.link.samples_per_symbol, self.link.rolloff)
