"""The widely linear precoder P X + Q conj(X), which confines complex symbols to half their real dimensions."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows
from ..phy.given_constellations import given_constellation
from ..settings import one_of

PRESETS = ("none", "real", "paired", "repeated")
MAX_CODEWORDS = 4096
MAX_OUTPUTS = 64

# For each constellation, the tangent of the turn after which its real parts lie furthest apart
_TURN_TANGENTS = {"bpsk": 0.0, "qpsk": 1 / 2, "8psk": 0.138, "16qam": 1 / 4, "64qam": 1 / 8}
# and the weight of a pair's second symbol, which fills the spaces between the first's points
_SECOND_WEIGHTS = {"bpsk": 1j, "qpsk": 1 / 2, "8psk": 0.28, "16qam": 1 / 4, "64qam": 1 / 8}


class Precoder:
    """Maps each group X of `inputs` symbols to the `outputs` values P X + Q conj(X).

    `p` and `q` are numbers or matrices (outputs, inputs). They are refused unless every group of the
    constellation's points gives a different result. That is a name, a list of points or a GNU Radio constellation.
    """

    def __init__(self, p: ArrayLike, q: ArrayLike, constellation: Any = "qpsk") -> None:
        self.p, self.q = complex_rows("P", p, "(outputs, inputs)"), complex_rows("Q", q, "(outputs, inputs)")
        if self.p.shape != self.q.shape:
            raise InputError(f"P has shape {self.p.shape} and Q has {self.q.shape}. Give both the same shape.")
        self.outputs, self.inputs = self.p.shape
        alphabet = given_constellation(constellation).own
        points = alphabet.points
        if len(points) ** self.inputs > MAX_CODEWORDS or self.outputs > MAX_OUTPUTS:
            raise InputError(
                f"P and Q of shape {self.p.shape} are too large for {alphabet.name}. Use smaller ones, with at "
                f"most {MAX_CODEWORDS} combinations of input symbols and {MAX_OUTPUTS} outputs."
            )
        # Row i of each belongs to the label i: the bits of the group's symbols, the first's most significant.
        self._groups = points[np.array(list(np.ndindex((len(points),) * self.inputs)))]
        self.codebook = self.encode(self._groups.ravel()).reshape(-1, self.outputs)
        self.power = float(np.mean(np.abs(self.codebook) ** 2))
        closest = _least_distance(self.codebook)
        if not 1e-6 * math.sqrt(self.power) < closest < math.inf:
            raise InputError(
                f"this precoder cannot be inverted: it maps different {alphabet.name} symbols to the same value. "
                f"Change P and Q, or use a preset: {', '.join(PRESETS)}."
            )
        # The least distance between outputs against that between the plain symbols, at equal power
        self.distance_db = 20 * math.log10(closest / math.sqrt(self.power) / _least_distance(points[:, None]))

    @classmethod
    def preset(cls, name: str, constellation: Any = "qpsk") -> "Precoder":
        """Return a precoder that keeps the constellation's power.

        `none` changes nothing. `real` turns each symbol and keeps its real part. `paired` merges two symbols
        into v and sends v, conj(v). `repeated` sends X, conj(X), at half the rate.
        """
        one_of("precoder", name, PRESETS)
        given = given_constellation(constellation)
        points, shape = given.shape.points, given.shape.name
        turn = np.exp(1j * math.atan(_TURN_TANGENTS[shape])) if given.is_standard else _best_turn(points)
        turn *= abs(given.factor) / given.factor / (2 * np.sqrt(np.mean((turn * points).real ** 2)))
        weight = _SECOND_WEIGHTS[shape] if given.is_standard else _best_weight(points) if name == "paired" else 1
        first, second = np.array([1, weight]) / math.hypot(1, abs(weight))
        matrices: dict[str, tuple[ArrayLike, ArrayLike]] = {
            "none": (1, 0),
            "real": (turn, np.conj(turn)),
            "paired": ([[first, 0], [0, np.conj(second)]], [[0, second], [first, 0]]),
            "repeated": ([[1], [0]], [[0], [1]]),
        }
        return cls(*matrices[name], constellation)

    @property
    def bits(self) -> int:
        """Bits in a group."""
        return len(self.codebook).bit_length() - 1

    @property
    def rate(self) -> float:
        """Symbols in for each value out."""
        return self.inputs / self.outputs

    @property
    def span(self) -> np.ndarray:
        """(outputs, real dimensions): every result is a real combination of these columns."""
        _, strengths, directions = np.linalg.svd(self.codebook.view(float), full_matrices=False)
        return np.ascontiguousarray(directions[strengths > 1e-6 * strengths[0]]).view(complex).T

    @property
    def suits_subspace(self) -> bool:
        """Whether the results fill at most half their real dimensions, as the subspace estimator needs."""
        return self.span.shape[1] <= self.outputs

    def encode(self, symbols: ArrayLike) -> np.ndarray:
        """Return the precoded values of symbols (n,), which make whole groups."""
        groups = _in_groups(symbols, self.inputs)
        return (groups @ self.p.T + groups.conj() @ self.q.T).ravel()

    def decode(self, values: ArrayLike) -> np.ndarray:
        """Return the constellation's symbols whose precoded values lie nearest `values` (n,)."""
        groups = _in_groups(values, self.outputs)
        half_energy = np.sum(np.abs(self.codebook) ** 2, axis=1) / 2
        pieces = np.array_split(groups, 1 + len(groups) * len(self.codebook) // (1 << 20))
        labels = [np.argmax((piece @ self.codebook.conj().T).real - half_energy, axis=1) for piece in pieces]
        return self._groups[np.concatenate(labels)].ravel()


def _best_turn(points: np.ndarray) -> complex:
    """Return the phasor after which the real parts of `points` lie furthest apart."""
    turns = np.exp(1j * np.linspace(0, np.pi, 4096, endpoint=False))
    return complex(turns[np.diff(np.sort((turns[:, None] * points).real)).min(axis=1).argmax()])


def _best_weight(points: np.ndarray) -> float:
    """Return a weight for the second symbol that fits all its points between the closest two of the first's."""
    closest = _least_distance(points[:, None])
    return closest / (closest + float(np.abs(points[:, None] - points).max()))


def _in_groups(values: ArrayLike, size: int) -> np.ndarray:
    flat = np.asarray(values, dtype=complex).ravel()
    if len(flat) % size:
        raise InputError(f"{len(flat)} values do not make whole groups. Give a multiple of {size}.")
    return flat.reshape(-1, size)


def _least_distance(words: np.ndarray) -> float:
    return min(float(np.linalg.norm(words[n:] - words[n - 1], axis=1).min()) for n in range(1, len(words)))
