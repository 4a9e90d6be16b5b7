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

    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        link = self.link
        places = layout(link, self.index)
        white = places.white_symbols(places.frame.encode(payload, sequence))
        coloured = colour(white, self.index, link.transmitters, link.lag)
        return pulses.shape(coloured[None], link.samples_per_symbol, link.rolloff)
