"""From payload bytes to the bits on air and back. docs/on-air-format.md is the specification."""

import binascii
import math
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from . import convolutional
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


def interleaver(length: int) -> np.ndarray:
    """Return which coded bit is sent at each position. A golden-ratio stride parts all near neighbours."""
    stride = 382 * length // 1000
    while math.gcd(stride, length) != 1:
        stride += 1
    return np.arange(length) * stride % length


class Codeword:
    """Whitening and, if `fec` is "conv", coding and interleaving of `size` bytes into `bits` bits."""

    def __init__(self, size: int, fec: str, stream: int = 0) -> None:
        self.coded = fec == "conv"
        self.bits = convolutional.coded_length(8 * size) if self.coded else 8 * size
        self._whitening = whitening_bits(8 * size, stream)
        self._order = interleaver(self.bits)
        self._inverse_order = np.argsort(self._order)

    def encode(self, data: bytes) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(data, dtype=np.uint8)) ^ self._whitening
        return convolutional.encode(bits)[self._order] if self.coded else bits

    def decode(self, llrs: np.ndarray) -> bytes:
        """Return the most likely bytes; LLRs past the first `bits` are ignored."""
        if len(llrs) < self.bits:
            raise ValueError(f"{len(llrs)} LLRs are too few for a codeword of {self.bits} bits")
        if self.coded:
            return convolutional.decode_bytes(llrs, self._inverse_order, self._whitening)
        return np.packbits((llrs[: self.bits] < 0) ^ self._whitening).tobytes()

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        """Return the code's extrinsic LLRs, shaped as `llrs`: the prior for another pass of the equaliser."""
        extrinsic = np.zeros(len(llrs), dtype=np.float32)
        if self.coded:
            ordered = np.clip(llrs[self._inverse_order], -convolutional.MAX_LLR, convolutional.MAX_LLR)
            extrinsic[: self.bits] = convolutional.extrinsic(ordered)[self._order]
        return extrinsic

    def parity_score(self, llrs: np.ndarray) -> float:
        """See convolutional.parity_score. Uncoded bits have no checks, and score 0."""
        return convolutional.parity_score(llrs[self._inverse_order]) if self.coded else 0.0


codeword = lru_cache(maxsize=64)(Codeword)


class FixedFrame:
    """Header, payload, zero padding and CRC-32 in one codeword whose length does not depend on the payload.

    The blind schemes use it, since they must know a burst's length before they can read any of it.
    `stream` (0 to 255) names the sender. It sets the whitening and enters the CRC, so a frame decodes
    under no other name.
    """

    def __init__(self, packet_size: int, fec: str, stream: int) -> None:
        self.packet_size = packet_size
        self.codeword = codeword(HEADER_BYTES + packet_size + CRC_BYTES, fec, stream)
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
        self._source = np.arange(capacity) % bits
        self._flips = whitening_bits(capacity, stream) * (np.arange(capacity) >= bits)
        self._signs = 1 - 2 * self._flips.astype(np.float32)

    def fill(self, frame_bits: np.ndarray) -> np.ndarray:
        """Return the burst's bits."""
        return frame_bits[self._source] ^ self._flips

    def gather(self, burst_llrs: np.ndarray) -> np.ndarray:
        """Return the frame's LLRs, with all copies added."""
        return np.bincount(self._source, burst_llrs * self._signs).astype(np.float32)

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
