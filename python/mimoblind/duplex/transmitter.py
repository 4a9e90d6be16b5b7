"""The sending half of a node."""

import numpy as np

from ..phy.transmitter import BurstTransmitter
from .ofdm import layout
from .settings import DuplexLink


class DuplexTransmitter(BurstTransmitter):
    """Sends one pilot symbol and then the frame, precoded, with a stream of its own on each antenna."""

    link: DuplexLink

    def coded_bits(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        return layout(self.link, self.index).frame.encode(payload, sequence)

    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        burst = layout(self.link, self.index)
        return burst.modulate(burst.grid(burst.encode(payload, sequence)))
