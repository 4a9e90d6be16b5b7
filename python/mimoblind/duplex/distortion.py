"""The paper's transmitter model, and its fit by alternating least squares.

With x scaled to unit power, z = x + a conj(x) leaves the mixer and u = z + b z (|z|^2 - 2) the amplifier.
Taps are (receive antennas, streams, lags).
"""

from dataclasses import dataclass

import numpy as np

from ..phy.arrays import excerpt
from .regression import Basis, solve
from .terms import squared_magnitude


class Streams:
    """Signals (streams, time), to be passed through taps at `lags` or fitted to what was heard."""

    def __init__(self, signals: np.ndarray, lags: range) -> None:
        reach, count = max(-lags.start, lags.stop), signals.shape[1]
        self.basis = Basis(excerpt(signals, -reach, count + 2 * reach), [lags] * len(signals))
        self.span, self._count = range(reach, reach + count), len(signals)

    def through(self, taps: np.ndarray) -> np.ndarray:
        """Return what each antenna hears (receive antennas, time)."""
        return np.array([self.basis.combine(each, self.span) for each in taps])

    def fit(self, received: np.ndarray) -> np.ndarray:
        """Return the taps that best explain `received`."""
        return self.basis.fit(received, self.span).reshape(len(received), self._count, -1)


@dataclass(frozen=True)
class Distortion:
    """The a and b of each transmit antenna, for the signal `sent` (antennas, time)."""

    sent: np.ndarray
    image: np.ndarray
    cubic: np.ndarray

    @classmethod
    def none(cls, sent: np.ndarray) -> "Distortion":
        return cls(sent, np.zeros(len(sent), dtype=complex), np.zeros(len(sent), dtype=complex))

    def radiated(self) -> np.ndarray:
        """Return u, at the scale of `sent`."""
        mixed, product = self._stages()
        return mixed + self.cubic[:, None] * product

    def updated(self, error: np.ndarray, taps: np.ndarray, lags: range) -> "Distortion":
        """Return a and b corrected by what they can explain of `error` (receive antennas, time)."""
        count = len(self.sent)
        if not count:
            return self
        sources = np.vstack([self.sent.conj(), self._stages()[1]])
        columns = np.array([Streams(sources[[n]], lags).through(taps[:, [n % count]]) for n in range(2 * count)])
        columns = columns.reshape(2 * count, -1)
        step = solve(columns.conj() @ columns.T, columns.conj() @ error.ravel(), 0, error.size)
        return Distortion(self.sent, self.image + step[:count], self.cubic + step[count:])

    def _stages(self) -> tuple[np.ndarray, np.ndarray]:
        active = max(int(self.sent.any(axis=0).sum()), 1)
        power = squared_magnitude(self.sent).sum(axis=1, keepdims=True) / active
        mixed = self.sent + self.image[:, None] * self.sent.conj()
        return mixed, mixed * (squared_magnitude(mixed) / np.where(power > 0, power, 1) - 2)


def structured_fit(
    sent: np.ndarray, received: np.ndarray, lags: range, others: np.ndarray | None = None, rounds: int = 3
) -> tuple[np.ndarray, Distortion]:
    """Return the taps and the distortion of `sent`. Other known signals add their taps after those."""
    distortion, others = Distortion.none(sent), sent[:0] if others is None else others
    for _ in range(rounds):
        streams = Streams(np.vstack([distortion.radiated(), others]), lags)
        taps = streams.fit(received)
        distortion = distortion.updated(received - streams.through(taps), taps, lags)
    return Streams(np.vstack([distortion.radiated(), others]), lags).fit(received), distortion
