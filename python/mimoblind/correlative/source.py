"""One user's signal as the receiver understands it so far: its place, carrier and symbols."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ..phy import carrier
from ..phy.constellations import Constellation
from . import trellis
from .coding import decolour, signature

_PHASE_BLOCK = 16  # symbols that give one measurement of phase
_WANDERS = np.r_[0, np.logspace(-5, -1, 9)][:, None]  # phase-noise variances tried, rad^2 a block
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
        self.belief = trellis.Belief(np.empty((0, 0)), self.y, self.y, 1.0)
        self.noise_var = 1.0  # of y, as assumed in making the belief
        self.misfit = 1.0  # the same, as measured afterwards
        self.certain = False
        self._set_phase(phase)

    @property
    def waveform(self) -> np.ndarray:
        """The expected input of the channel."""
        return self.belief.coloured * self.rotor

    @property
    def offset(self) -> float:
        """Cycles a symbol."""
        return _slope(self.phase) / (2 * np.pi)

    @property
    def error_rate(self) -> float:
        """The share of the white symbols that the belief expects to be wrong."""
        return 0.0 if self.certain else 1 - float(self.belief.probabilities.max(axis=1).mean())

    def observe(self, estimate: np.ndarray, noise_var: float) -> None:
        """Take a new unbiased estimate of the waveform. Update the belief, then the carrier."""
        self.y, self.noise_var = estimate * self.rotor.conj(), noise_var
        self.infer()
        self._follow_carrier()
        error = self.y - self.belief.coloured
        self.misfit = float(np.vdot(error, error).real) / len(error) + self.belief.variance

    def infer(self) -> None:
        """Make the belief from `y` and the prior."""
        if not self.certain:
            points = self.model.alphabet.points
            self.belief = trellis.infer(
                self.y, self.noise_var, self.g, self.model.lag, points, self.terminated, self.log_prior
            )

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
        nearest = np.clip(wanted, 0, len(self.y) - 1)
        keep = (wanted == nearest) * np.complex64(np.exp(-1j * turn))
        self.y = self.y[nearest] * keep
        self.belief = self.belief._replace(coloured=self.belief.coloured[nearest] * keep)
        self._set_phase(self.phase[nearest] + _slope(self.phase) * (wanted - nearest) + turn)
        self.first += start

    def _set_phase(self, phase: np.ndarray) -> None:
        self.phase = phase
        wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
        self.rotor = np.empty(len(phase), dtype=np.complex64)
        self.rotor.real, self.rotor.imag = np.cos(wrapped), np.sin(wrapped)

    def _follow_carrier(self) -> None:
        agreement = self.y * self.belief.coloured.conj()
        blocks, total = len(agreement) // _PHASE_BLOCK, complex(agreement.sum())
        if not self.model.max_offset or blocks < 3 or total.real <= 0:
            phase = self.phase + np.angle(total)
        else:
            used, time = blocks * _PHASE_BLOCK, np.arange(len(agreement))
            error = agreement.imag * (len(agreement) / total.real)
            measured = (self.phase + error)[:used].reshape(blocks, -1).mean(axis=1)
            centres = np.arange(blocks) * _PHASE_BLOCK + (_PHASE_BLOCK - 1) / 2
            slope = _slope(measured) / _PHASE_BLOCK
            wander = _smooth_walk(measured - slope * centres, max(self.noise_var, 1e-4) / (2 * _PHASE_BLOCK))
            phase = slope * time + np.interp(time, centres, wander)
        self.y *= self.rotor
        self._set_phase(phase)
        self.y *= self.rotor.conj()


def synchronise(model: Model, estimate: np.ndarray, first: int, user: int | None = None) -> Source:
    """Return the source whose waveform is roughly `estimate`, of any scale, with its carrier but no belief yet.

    The correlation at the lag is the signature turned by the offset. With the colouring that it shows taken
    out, the symbols give the offset, and so the signature itself, which names the user unless `user` does.
    """
    lag = model.lag
    estimate = (estimate / (np.sqrt(np.mean(np.abs(estimate) ** 2)) + 1e-30)).astype(np.complex64)
    turned = complex(np.exp(1j * np.angle(np.vdot(estimate[:-lag], estimate[lag:]))))
    white = decolour(estimate, turned, lag, _DECOLOUR_NOISE)
    found = carrier.recover(white, model.alphabet, model.max_offset, track=model.max_offset > 0)
    if user is None:
        user = int(np.argmax((model.signatures.conj() * turned * np.exp(-2j * np.pi * found.offset * lag)).real))
    source = Source(model, user, first, found.phase)
    source.y = estimate * source.rotor.conj()
    return source


def _slope(values: np.ndarray) -> float:
    count = len(values)
    return 12 * float(values @ (np.arange(count) - (count - 1) / 2)) / max(count**3 - count, 1)


def _smooth_walk(measured: np.ndarray, noise_var: float) -> np.ndarray:
    """Return the Wiener estimate of a random walk in white noise, at the step size that is likeliest."""
    spectrum = scipy.fft.dct(measured, norm="ortho")
    walk = _WANDERS / (2 - 2 * np.cos(np.pi * np.arange(1, len(measured)) / len(measured)))
    cost = np.sum(np.log(walk + noise_var) + spectrum[1:] ** 2 / (walk + noise_var), axis=1)
    best = walk[cost.argmin()]
    spectrum[1:] *= best / (best + noise_var)
    return scipy.fft.idct(spectrum, norm="ortho")
