"""The sensor."""

import numpy as np

from ..phy import framing, pulses
from ..phy.constellations import Constellation, constellation
from ..phy.transmitter import BurstTransmitter
from .frames import PayloadFrame
from .layout import HEADER_SYMBOLS, header_bits, layout, preamble
from .settings import CooperativeLink


def frame_symbols(
    link: CooperativeLink, payload: bytes, sequence: int, alphabet: Constellation | None = None
) -> np.ndarray:
    """Return the header, pilot and payload symbols (n,) that enter the space-time encoder.

    An `alphabet` of as many points replaces the link's for the payload.
    """
    header = framing.Header(len(payload), sequence)
    places = layout(link, len(payload))
    payload_bits = PayloadFrame(header, places).encode(payload)

    symbols = np.empty(places.symbols, dtype=complex)
    symbols[:HEADER_SYMBOLS] = constellation("qpsk").modulate(header_bits(header))
    symbols[places.pilots] = constellation("qpsk").modulate(places.pilot_bits)
    symbols[places.payload] = (alphabet or constellation(link.modulation)).modulate(payload_bits)
    return symbols


class Sensor(BurstTransmitter):
    """Sends its own Gold training, then its column of the space-time code."""

    link: CooperativeLink

    def coded_bits(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        return PayloadFrame(framing.Header(len(payload), sequence), layout(self.link, len(payload))).encode(payload)

    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        link = self.link
        slots = np.hstack([preamble(link), link.space_time_code.encode(frame_symbols(link, payload, sequence))])
        return pulses.shape(slots[[self.index]], link.samples_per_symbol, link.rolloff)
