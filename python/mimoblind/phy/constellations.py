"""Gray-mapped constellations of unit mean power.

A log-likelihood ratio (LLR) is log P(bit = 0) / P(bit = 1) throughout the project.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..settings import one_of

POINT_TOLERANCE = 2e-3  # of the rms; tables of points are often rounded to three digits


@dataclass(frozen=True, eq=False)
class Constellation:
    """`points[label]` is sent for the bits of `label`, most significant first."""

    name: str
    points: np.ndarray

    def __reduce__(self) -> tuple:
        """One of ours stays the same object in a copy or a decoder process, where caches know it."""
        is_ours = self is _CONSTELLATIONS.get(self.name)
        return (constellation, (self.name,)) if is_ours else (Constellation, (self.name, self.points))

    @property
    def bits_per_symbol(self) -> int:
        return len(self.points).bit_length() - 1

    @property
    def labels(self) -> np.ndarray:
        """The bits of each point, (points, bits_per_symbol)."""
        return (np.arange(len(self.points))[:, None] >> np.arange(self.bits_per_symbol)[::-1]) & 1

    @cached_property
    def symmetry(self) -> int:
        """The most of 8, 4, 2 or 1 equal turns that each leave the points as they are."""
        return next((n for n in (8, 4, 2) if same_points(self.points * np.exp(2j * np.pi / n), self.points)), 1)

    @cached_property
    def rotations(self) -> np.ndarray:
        """Those turns as phasors, starting with 1."""
        return np.exp(2j * np.pi * np.arange(self.symmetry) / self.symmetry)

    def symbol_count(self, bits: int) -> int:
        """Return the number of symbols that carry so many bits."""
        return -(-bits // self.bits_per_symbol)

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """Map bits (n,) to symbols; zero bits fill the last symbol."""
        width = self.bits_per_symbol
        bits = np.append(bits, np.zeros(-len(bits) % width, bits.dtype)) if len(bits) % width else bits
        labels = bits[::width].astype(np.uint8 if width <= 8 else np.intp)
        for bit in range(1, width):
            labels = labels + labels + bits[bit::width]
        return self.points.take(labels)

    def nearest(self, symbols: np.ndarray) -> np.ndarray:
        """Return the point nearest each symbol, in any shape."""
        return self.points[np.argmin(np.abs(symbols[..., None] - self.points), axis=-1)]

    def llrs(self, symbols: np.ndarray, noise_var: float | np.ndarray) -> np.ndarray:
        """Return max-log LLRs (n * bits_per_symbol,) of unbiased symbols (n,) in complex Gaussian noise."""
        if self.name == "qpsk":  # I and Q each carry one bit
            return (symbols * (np.sqrt(8) / noise_var)).astype(np.complex64).view(np.float32)
        distance = np.abs(symbols - self.points[:, None]) ** 2 / noise_var
        per_bit = [distance[bit == 1].min(0) - distance[bit == 0].min(0) for bit in self.labels.T]
        return np.stack(per_bit, axis=1).ravel().astype(np.float32)


def same_points(one: np.ndarray, other: np.ndarray) -> bool:
    """Say whether two constellations of unit power have the same points, in any order."""
    return bool(np.abs(one[:, None] - other).min(axis=1).max() < POINT_TOLERANCE)


_PAM4 = np.array([1, 3, -1, -3])  # first bit: sign; second bit: outer level
_PAM8 = np.array([3, 1, 5, 7, -3, -1, -5, -7])  # sign; outer half; the edge of its half
_CONSTELLATIONS = {
    name: Constellation(name, points)
    for name, points in {
        "bpsk": np.array([1, -1], dtype=complex),
        "qpsk": np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2),
        "8psk": np.exp(0.25j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5])),
        "16qam": (_PAM4[:, None] + 1j * _PAM4).ravel() / np.sqrt(10),
        "64qam": (_PAM8[:, None] + 1j * _PAM8).ravel() / np.sqrt(42),
    }.items()
}


def constellation(name: str) -> Constellation:
    """Return the constellation called bpsk, qpsk, 8psk, 16qam or 64qam."""
    one_of("constellation", name, _CONSTELLATIONS)
    return _CONSTELLATIONS[name]
