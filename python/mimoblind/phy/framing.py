"""From payload bytes to the bits on air and back. docs/on-air-format.md is the specification."""

import binascii
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..fec import make_code
from ..link import Link
from .sequences import whitening_bits

FORMAT_VERSION = 1
HEADER_BYTES = 4
CRC_BYTES = 4
SEQUENCE_MODULUS = 1 << 16


class Header(NamedTuple):
    """Four bits of format version, twelve of payload length in bytes, sixteen of sequence number."""

    length: int
    sequence: int
    version: int = FORMAT_VERSION

    def pack(self) -> bytes:
        return (self.version << 28 | self.length << 16 | self.sequence % SEQUENCE_MODULUS).to_bytes(4, "big")

    @classmethod
    def unpack(cls, data: bytes) -> "Header":
        word = int.from_bytes(data[:HEADER_BYTES], "big")
        return cls(word >> 16 & 0xFFF, word & 0xFFFF, word >> 28)


def crc16(data: bytes) -> bytes:
    """CRC-16/CCITT-FALSE, most significant byte first."""
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "big")


def crc32(data: bytes) -> bytes:
    """The CRC-32 of IEEE 802.3, least significant byte first."""
    return zlib.crc32(data).to_bytes(CRC_BYTES, "little")


class Codeword:
    """`size` bytes, whitened by `stream` and coded into `bits` bits. LLRs past the first `bits` are ignored."""

    def __init__(self, size: int, fec: str, stream: int = 0, code_rate: str = "1/2") -> None:
        self._size, self._code = size, _shared_code(fec, size, code_rate)
        self.bits = self._code.bits
        self._whitening = int.from_bytes(np.packbits(whitening_bits(8 * size, stream)).tobytes(), "big")

    def encode(self, data: bytes) -> np.ndarray:
        return self._code.encode(self._whitened(data))

    def decode(self, llrs: np.ndarray) -> bytes:
        """Return the most likely bytes."""
        if len(llrs) < self.bits:
            raise ValueError(f"{len(llrs)} LLRs are too few for a codeword of {self.bits} bits")
        return self._whitened(self._code.decode(llrs[: self.bits]))

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        """Return the code's extrinsic LLRs, shaped as `llrs`: the prior for another pass of the equaliser."""
        extrinsic = np.zeros(len(llrs), dtype=np.float32)
        extrinsic[: self.bits] = self._code.extrinsic(llrs[: self.bits])
        return extrinsic

    def parity_score(self, llrs: np.ndarray) -> float:
        """See Code.parity_score."""
        return self._code.parity_score(llrs[: self.bits])

    def _whitened(self, data: bytes) -> bytes:
        return (int.from_bytes(data, "big") ^ self._whitening).to_bytes(self._size, "big")


_shared_code = lru_cache(maxsize=64)(make_code)
codeword = lru_cache(maxsize=64)(Codeword)


class FixedFrame:
    """Header, payload, zero padding and CRC-32 in one codeword whose length does not depend on the payload.

    The blind schemes use it, since they must know a burst's length before they can read any of it.
    `stream` (0 to 255) names the sender. It sets the whitening and enters the CRC, so a frame decodes
    under no other name.
    """

    def __init__(self, link: Link, stream: int) -> None:
        self.packet_size = link.packet_size
        self.codeword = codeword(HEADER_BYTES + link.packet_size + CRC_BYTES, link.fec, stream, link.code_rate)
        self.bits = self.codeword.bits
        self._name = bytes([stream])

    def encode(self, payload: bytes, sequence: int) -> np.ndarray:
        body = Header(len(payload), sequence).pack() + payload.ljust(self.packet_size, b"\0")
        return self.codeword.encode(body + crc32(self._name + body))

    def decode(self, llrs: np.ndarray) -> tuple[bytes, int] | None:
        """Return (payload, sequence), or None if the CRC fails."""
        data = self.codeword.decode(llrs)
        body, header = data[:-CRC_BYTES], Header.unpack(data)
        if data[-CRC_BYTES:] != crc32(self._name + body) or header.version != FORMAT_VERSION:
            return None
        return body[HEADER_BYTES:][: header.length], header.sequence

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        return self.codeword.feedback(llrs)

    def combined(self, llrs: np.ndarray) -> np.ndarray:
        return llrs


class Repetition:
    """Fills a burst of `capacity` bits with a frame of `bits` and then copies of it, whitened by `stream`."""

    def __init__(self, bits: int, capacity: int, stream: int) -> None:
        self._bits, self._source = bits, np.arange(capacity) % bits
        self._flips = whitening_bits(capacity, stream) * (np.arange(capacity) >= bits)
        self._signs = 1 - 2 * self._flips.astype(np.float32)

    def fill(self, frame_bits: np.ndarray) -> np.ndarray:
        """Return the burst's bits."""
        return frame_bits.take(self._source) ^ self._flips

    def gather(self, burst_llrs: np.ndarray) -> np.ndarray:
        """Return the frame's LLRs, with all copies added."""
        signed = (burst_llrs * self._signs).astype(np.float32, copy=False)
        for first in range(self._bits, len(signed), self._bits):
            copy = signed[first : first + self._bits]
            signed[: len(copy)] += copy
        return signed[: self._bits]

    def scatter(self, frame_llrs: np.ndarray) -> np.ndarray:
        """Return the burst's LLRs."""
        return frame_llrs[self._source] * self._signs


class RepeatedFrame:
    """A FixedFrame that fills a burst of `capacity` bits by a Repetition."""

    def __init__(self, frame: FixedFrame, capacity: int, stream: int) -> None:
        self._frame, self._copies = frame, Repetition(frame.bits, capacity, stream)
        self.bits = capacity

    def encode(self, payload: bytes, sequence: int) -> np.ndarray:
        return self._copies.fill(self._frame.encode(payload, sequence))

    def decode(self, llrs: np.ndarray) -> tuple[bytes, int] | None:
        return self._frame.decode(self.combined(llrs))

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        combined = self.combined(llrs)
        return self._copies.scatter(combined + self._frame.feedback(combined)) - llrs

    def combined(self, llrs: np.ndarray) -> np.ndarray:
        return self._copies.gather(llrs)

    def parity_score(self, llrs: np.ndarray) -> float:
        """Return how well `llrs` keep the code's parity checks, in standard deviations of what random bits give."""
        return self._frame.codeword.parity_score(self.combined(llrs))
