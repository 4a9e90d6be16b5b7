"""The two parts of a burst that are decoded in turn, the header and the payload, and where their symbols lie."""

from typing import NamedTuple

import numpy as np

from ..link import MAX_PACKET_SIZE
from ..phy import framing
from ..phy.constellations import Constellation, constellation
from ..receiving.decoding import Frame
from .layout import HEADER_CODEWORD, HEADER_SYMBOLS, BurstLayout, header_bits

_NONE = np.empty(0, dtype=np.uint8)


class Part(NamedTuple):
    """What is to be demodulated of the first `symbols` symbols after the training."""

    frame: Frame | None  # None for bare symbols
    alphabet: Constellation
    symbols: int
    data: np.ndarray  # positions of the frame's symbols
    pilots: np.ndarray = _NONE  # positions of the others, which are known QPSK
    pilot_bits: np.ndarray = _NONE


class HeaderFrame:
    """The header and its CRC-16, coded and sent twice. Its message is a framing.Header."""

    def encode(self, *fields: int) -> np.ndarray:
        return header_bits(framing.Header(*fields))

    def decode(self, llrs: np.ndarray) -> framing.Header | None:
        data = HEADER_CODEWORD.decode(self.combined(llrs))
        header = framing.Header.unpack(data)
        intact = data[-2:] == framing.crc16(data[:-2]) and header.version == framing.FORMAT_VERSION
        return header if intact and 1 <= header.length <= MAX_PACKET_SIZE else None

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        combined = self.combined(llrs)
        return np.tile(combined + HEADER_CODEWORD.feedback(combined), 2) - llrs

    def combined(self, llrs: np.ndarray) -> np.ndarray:
        return llrs[:HEADER_SYMBOLS] + llrs[HEADER_SYMBOLS:]


HEADER = Part(HeaderFrame(), constellation("qpsk"), HEADER_SYMBOLS, np.arange(HEADER_SYMBOLS))


class PayloadFrame:
    """The payload under a CRC-32 that also covers its `header`. Its message is (payload,)."""

    def __init__(self, header: framing.Header, places: BurstLayout) -> None:
        self._header, self._places, self._codeword = header, places, places.codeword

    def encode(self, payload: bytes) -> np.ndarray:
        return self._codeword.encode(payload + framing.crc32(self._header.pack() + payload))

    def decode(self, llrs: np.ndarray) -> tuple[bytes] | None:
        data, length = self._codeword.decode(llrs), self._header.length
        return (data[:length],) if data[length:] == framing.crc32(self._header.pack() + data[:length]) else None

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        return self._codeword.feedback(llrs)

    def combined(self, llrs: np.ndarray) -> np.ndarray:
        return llrs

    def part(self, alphabet: Constellation, header_known: bool) -> Part:
        """Return the payload's place in the burst. Most bursts decode without the cost of coding the header again."""
        places = self._places
        pilots, bits = places.pilots, places.pilot_bits
        if header_known:
            pilots, bits = np.r_[:HEADER_SYMBOLS, pilots], np.r_[header_bits(self._header), bits]
        return Part(self, alphabet, places.symbols, places.payload, pilots, bits)
