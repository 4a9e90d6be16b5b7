"""One user's signal as the receiver understands it so far: its place, carrier and symbols."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..phy.constellations import Constellation
from ..receiving import carrier
from . import trellis
from .coding import apply_signature, decolour, signature
from .phase import follow, rotor, slope

_DECOLOUR_NOISE = 0.2


@dataclass(frozen=True)
class Model:
    """What the receiver is told. Times are in symbols."""

    users: int
    lag: int
    taps: int
    alphabet: Constellation
    max_offset: float  # cycles a symbol

    @cached_property
    def signatures(self) -> np.ndarray:
        return np.array([signature(user, self.users) for user in range(self.users)])


class Source:
    """Coloured symbol i, turned by phase[i], reaches column first + i + l of the block through tap l.

    `y` is the latest unbiased estimate of the coloured symbols, with the phase removed.
    """

    def __init__(self, model: Model, user: int, first: int, phase: np.ndarray) -> None:
        self.model, self.user, self.first = model, user, first
        self.g = signature(user, model.users)
        self.terminated = False  # the symbols are a whole burst, with silence on both sides
        self.log_prior: np.ndarray | None = None
        self.y = np.zeros(len(phase), dtype=np.complex64)
        self.weights: np.ndarray | None = None  # of each value of y in `decide`, where some are half heard
        self.belief = trellis.Belief(np.empty((0, 0)), self.y, self.y, 1.0)
        self.noise_var = 1.0  # of y, as assumed in making the belief
        self.misfit = 1.0  # the same, as measured afterwards
        self.certain = False
        self.set_phase(phase)

    @property
    def waveform(self) -> np.ndarray:
        """The expected input of the channel."""
        return self.belief.coloured * self.rotor

    @property
    def offset(self) -> float:
        """Cycles a symbol."""
        return slope(self.phase) / (2 * np.pi)

    @property
    def error_rate(self) -> float:
        """The share of the white symbols that the belief expects to be wrong."""
        return 0.0 if self.certain else 1 - float(self.belief.probabilities.max(axis=1).mean())

    def observe(self, estimate: np.ndarray, noise_var: float) -> None:
        """Take a new unbiased estimate of the waveform. Update the belief, then the carrier."""
        self.y, self.noise_var = estimate * self.rotor.conj(), noise_var
        self.infer()
        self.set_phase(follow(self.phase, self.y * self.belief.coloured.conj(), noise_var, self.model.max_offset > 0))
        self.y = estimate * self.rotor.conj()
        self.misfit = power(self.y - self.belief.coloured) + self.belief.variance

    def settle(self, estimate: np.ndarray) -> None:
        """Take an estimate of the waveform whose gain and noise level are unknown."""
        unit, noise_var = (estimate / float(np.sqrt(power(estimate)) + 1e-30)).astype(np.complex64), 0.2
        for _ in range(3):
            self.observe(unit * (1 + noise_var) ** 0.5, noise_var)
            noise_var = max(self.misfit, 1e-6)

    def infer(self) -> None:
        """Make the belief from `y` and the prior."""
        if not self.certain:
            points = self.model.alphabet.points
            self.belief = trellis.infer(
                self.y, self.noise_var, self.g, self.model.lag, points, self.terminated, self.log_prior
            )

    def decide(self) -> np.ndarray:
        """Return the most likely white symbols, from `y` alone."""
        return trellis.mlse(self.y, self.g, self.model.lag, self.model.alphabet.points, self.terminated, self.weights)

    def fix(self, white: np.ndarray) -> None:
        """Take these white symbols as certain."""
        coloured, lag = apply_signature(white, self.g, self.model.lag), self.model.lag
        self.belief = trellis.Belief(np.empty((0, 0)), white, coloured if self.terminated else coloured[lag:-lag], 0.0)
        self.certain = True

    def extrinsic(self) -> tuple[np.ndarray, float]:
        """Return the waveform and its variance with the noise of `y` taken back out: expectation propagation.

        Cancelling with the belief itself would feed that noise back to the equaliser as if it were signal.
        """
        belief = self.belief
        share = min(belief.variance / self.noise_var, 0.7)
        mean = belief.coloured + share / (1 - share) * (belief.coloured - self.y)
        return mean * self.rotor, min(belief.variance / (1 - share), 1.0)

    def crop(self, start: int, count: int, turn: float = 0.0) -> None:
        """Keep `count` symbols from `start`, adding unknown ones where needed, and add `turn` to the phase.

        The belief's white symbols are stale until the next `infer`.
        """
        wanted = np.arange(start, start + count)
        nearest = np.minimum(np.maximum(wanted, 0), len(self.y) - 1)
        keep = (wanted == nearest) * np.complex64(np.exp(-1j * turn))
        self.y, self.weights = self.y[nearest] * keep, None
        self.belief = self.belief._replace(coloured=self.belief.coloured[nearest] * keep)
        self.set_phase(self.phase[nearest] + slope(self.phase) * (wanted - nearest) + turn)
        self.first += start

    def set_phase(self, phase: np.ndarray) -> None:
        self.phase = phase
        self.rotor = rotor(phase)


def synchronise(model: Model, estimate: np.ndarray, first: int, user: int | None = None) -> Source:
    """Return the source whose waveform is roughly `estimate`, of any scale, with its carrier but no belief yet.

    The correlation at the lag is the signature turned by the offset. With the colouring that it shows taken
    out, the symbols give the offset, and so the signature itself, which names the user unless `user` does.
    """
    lag = model.lag
    estimate = (estimate / float(np.sqrt(power(estimate)) + 1e-30)).astype(np.complex64)
    turned = complex(np.exp(1j * np.angle(np.vdot(estimate[:-lag], estimate[lag:]))))
    white = decolour(estimate, turned, lag, _DECOLOUR_NOISE)
    found = carrier.recover(white, model.alphabet, model.max_offset, track=model.max_offset > 0)
    if user is None:
        user = int(np.argmax((model.signatures.conj() * turned * np.exp(-2j * np.pi * found.offset * lag)).real))
    source = Source(model, user, first, found.phase)
    source.y = estimate * source.rotor.conj()
    return source


def power(values: np.ndarray) -> float:
    """Return the mean squared magnitude."""
    return float(np.vdot(values, values).real) / values.size
