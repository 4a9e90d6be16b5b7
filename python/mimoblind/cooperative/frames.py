"""The two parts of a burst that are decoded in turn, the header and the payload, and where their symbols lie."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..link import MAX_PACKET_SIZE
from ..phy import framing
from ..phy.constellations import Constellation, constellation
from ..receiving.decoding import Frame
from .layout import HEADER_CODEWORD, HEADER_SYMBOLS, BurstLayout, header_bits


class Part(NamedTuple):
    """What is to be demodulated of the first `symbols` symbols after the training."""

    frame: Frame | None  # None for bare symbols
    alphabet: Constellation
    symbols: int
    data: np.ndarray  # positions of the frame's symbols
    pilots: np.ndarray = np.empty(0, dtype=np.int64)  # positions of the others, which are known QPSK
    pilot_bits: np.ndarray = np.empty(0, dtype=np.uint8)


class HeaderFrame:
    """The header and its CRC-16, coded and sent twice. Its message is a framing.Header.

    So many `spare_bits` follow, of whatever shares the header's last block of the space-time code.
    """

    def __init__(self, spare_bits: int) -> None:
        self._padding = 0, spare_bits

    def encode(self, *fields: int) -> np.ndarray:
        return np.pad(header_bits(framing.Header(*fields)), self._padding)

    def decode(self, llrs: np.ndarray) -> framing.Header | None:
        data = HEADER_CODEWORD.decode(self.combined(llrs))
        header = framing.Header.unpack(data)
        intact = data[-2:] == framing.crc16(data[:-2]) and header.version == framing.FORMAT_VERSION
        return header if intact and 1 <= header.length <= MAX_PACKET_SIZE else None

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        combined = self.combined(llrs)
        both = np.tile(combined + HEADER_CODEWORD.feedback(combined), 2)
        return np.pad(both - llrs[: len(both)], self._padding)

    def combined(self, llrs: np.ndarray) -> np.ndarray:
        return llrs[:HEADER_SYMBOLS] + llrs[HEADER_SYMBOLS : 2 * HEADER_SYMBOLS]


@cache
def header_part(symbols: int) -> Part:
    """Return the header, within the `symbols` that make whole blocks of the space-time code."""
    return Part(HeaderFrame(2 * (symbols - HEADER_SYMBOLS)), constellation("qpsk"), symbols, np.arange(symbols))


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
