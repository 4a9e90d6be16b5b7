"""What every code offers. LLRs are log P(0) / P(1), float32, in the order of the bits on air."""

import math
from typing import Protocol

import numpy as np


class Code(Protocol):
    """A code for a fixed number of bytes, with its interleaver. It never changes, so threads may share it."""

    bits: int  # on air

    def encode(self, data: bytes) -> np.ndarray:
        """Return the bits on air (bits,), uint8."""

    def decode(self, llrs: np.ndarray) -> bytes:
        """Return the likeliest data, given LLRs (bits,)."""

    def extrinsic(self, llrs: np.ndarray) -> np.ndarray:
        """Return what the other bits say of each bit, as LLRs."""

    def parity_score(self, llrs: np.ndarray) -> float:
        """Return how well the LLRs keep the parity checks, in standard deviations of what random bits give."""


class Uncoded:
    """The bits as they are."""

    def __init__(self, size: int) -> None:
        self.bits = 8 * size

    def encode(self, data: bytes) -> np.ndarray:
        return to_bits(data)

    def decode(self, llrs: np.ndarray) -> bytes:
        return np.packbits(llrs < 0).tobytes()

    def extrinsic(self, llrs: np.ndarray) -> np.ndarray:
        return np.zeros(self.bits, dtype=np.float32)

    def parity_score(self, llrs: np.ndarray) -> float:
        return 0.0


def to_bits(data: bytes) -> np.ndarray:
    """Return the bits of each byte, most significant first."""
    return np.unpackbits(np.frombuffer(data, dtype=np.uint8))


def interleaver(length: int) -> np.ndarray:
    """Return which coded bit is sent at each position. A golden-ratio stride parts all near neighbours."""
    stride = 382 * length // 1000
    while math.gcd(stride, length) != 1:
        stride += 1
    return np.arange(length) * stride % length
