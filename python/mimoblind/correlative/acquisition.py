"""Blind search for a linear equaliser that yields one user, with no knowledge of any channel.

The signature picks out the user's subspace of several consecutive outputs. That still mixes the user's own delays,
which the alphabet then parts: first by its modulus, then by the trellis's decisions.
"""

import cmath
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator
from functools import cache, lru_cache, partial
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..phy.algebra import eigen
from ..receiving.delayed_rows import Rows, add_rows, block_products, line_length, row_starts
from ..receiving.window import Window
from .model import Model
from .modulus import ModulusSearch
from .user_signal import UserSignal, power

# The pairs are for a quick search and a patient one.
_MODULUS_STEPS = (8, 30)
_DECISION_STEPS = (8, 20)
_LEAST_GAIN = (0.03, 0.01)  # share of the EVM that a step must remove
_RIVALS = 3  # further CFOs that a patient search tries
_DOUBTFUL = 0.15  # an EVM at which the carrier may be wrong
_FOREIGN = -0.3  # correlation along a signature, below which a direction belongs to other users
_FIRST_NOISE = 0.25
_CLEAN = 0.04  # an EVM at which decisions are as good as certain


class Effort(NamedTuple):
    length: int  # of the blind equaliser, in symbols
    tries: int  # starting points for each signature
    patient: bool  # iterate for longer, as long channels need
    floor: float = 1e-5  # share of the strongest direction's power, below which one is left out


def stack(received: np.ndarray, length: int) -> Rows:
    """Return each of the outputs (outputs, time) at `length` delays, about the present. Zeros lie beyond the ends."""
    outputs, time = received.shape
    lines = np.zeros((outputs, line_length(time, length)), np.complex64)
    lines[:, length // 2 :][:, :time] = received
    return Rows(lines.ravel(), row_starts(((outputs, length),), lines.shape[1]))


def covariance(stacked: Rows, first: int, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean products of the rows, from column `first` on. `weights` are float32."""
    sums = block_products(
        np.empty((0, 0), np.complex64), stacked.values[first:], stacked.starts, weights, 1, len(weights)
    )
    return sums[..., 0] * (1 / max(float(weights.sum()), 1))


def noise_floor(eigenvalues: np.ndarray, time: int) -> float:
    """Return the white-noise power that explains the smallest of a sample covariance's rising eigenvalues."""
    values, ratio = eigenvalues.tolist(), math.sqrt(min(len(eigenvalues) / time, 0.8))
    floor = max(values[0], 0.0) / (1 - ratio) ** 2
    for _ in range(3):
        count = max(bisect_left(values, floor * (1 + ratio) ** 2), 1)
        floor = sum(values[:count]) / count
    return max(floor, 0.0)


@lru_cache(maxsize=8)
def _conjugating(divisor: int, columns: int) -> np.ndarray:
    """Return what conjugates and divides so many complex values, taken as I and Q, in one quick pass."""
    return np.tile(np.array([1 / divisor, -1 / divisor], np.float32), columns)


class SignatureSearch:
    """The signal subspace of the effort's consecutive symbols of `residual`, which is what is left of `window`.

    Statistics are taken over the symbols in `core`, where every user is sure to be sending.
    """

    def __init__(
        self, window: Window, residual: np.ndarray, model: Model, effort: Effort, noise_var: float | None, core: slice
    ) -> None:
        length = effort.length
        self._window, self._model, self._length, self._core = window, model, length, core
        stacked = stack(window.by_symbol(residual), length)
        self._weights = window.weights[:: window.oversampling]
        if is_erased := self._weights.min() < 0.5:  # a column that holds any erased symbol would only mislead
            self._weights = minimum_filter1d(self._weights, length)
        trusted = self._weights[core] > 0.5
        time = max(np.count_nonzero(trusted), 1)
        self._heard = time / max(len(trusted), 1)  # share of the core
        values, vectors = eigen(covariance(stacked, core.start or 0, trusted.astype(np.float32)).astype(np.complex64))
        self.noise_var = noise_floor(values, time) if noise_var is None else noise_var
        threshold = 1.1 * self.noise_var * (1 + math.sqrt(len(values) / time)) ** 2
        weakest = bisect_right(values.tolist(), max(threshold, effort.floor * float(values[-1]), 1e-20))
        roots, vectors = np.sqrt(values[weakest:]), vectors[:, weakest:]
        self._mixing = vectors * roots  # stacked is about mixing @ white
        self._white = np.zeros((len(roots), len(self._weights)), np.complex64)
        add_rows(self._white, np.ascontiguousarray((vectors / roots).conj().T)[..., None], *stacked, 1)
        if is_erased:
            self._white *= self._weights > 0.5
        parts = np.ascontiguousarray(self._white[:, core]).view(np.float32)  # NumPy 1.21 takes no view of a slice
        self._adjoint = (parts * _conjugating(time, len(trusted))).view(np.complex64).T

    @property
    def is_empty(self) -> bool:
        """Nothing stands above the noise."""
        return not len(self._white)

    def candidates(self, wanted: Collection[int], tries: int, patient: bool = False) -> Iterator[UserSignal]:
        """Yield the `wanted` users, from up to `tries` starting points per signature, likeliest first.

        A `patient` search iterates for longer, as long channels need.
        """
        if self.is_empty:
            return
        model = self._model
        lagged = self._white[:, self._core][:, model.lag :] @ self._adjoint[: -model.lag]
        starts = [self._separated(lagged, g, tries, patient) for g in self._turned_signatures(wanted)]
        for rank in zip_longest(*starts):
            for _, separate in sorted((each for each in rank if each is not None), key=lambda each: -each[0]):
                estimate = separate()
                user = UserSignal.synchronised(self._window, model, estimate, first=-(model.taps // 2))
                if user.transmitter in wanted:
                    yield self._settled(user, estimate, patient)

    def _separated(
        self, lagged: np.ndarray, g: complex, tries: int, patient: bool
    ) -> list[tuple[float, Callable[[], np.ndarray]]]:
        """Return each start's strength for one signature, and a function that makes a user's waveform of it."""
        values, vectors = eigen(lagged * g.conjugate() + lagged.conj().T * g)
        starts = list(islice(self._starts(values, vectors), tries))

        @cache
        def search() -> ModulusSearch:
            if not patient:
                return ModulusSearch.plain(self._white, self._core, self._adjoint)
            rows = vectors[:, values > _FOREIGN].conj().T @ self._white
            own = (starts[0] @ self._white)[self._core]
            lag = self._model.lag
            reach = min(2 * np.pi * self._model.max_offset * lag, np.pi / 2)
            turn = np.clip(np.angle(np.vdot(own[:-lag], own[lag:]) * g.conjugate()), -reach, reach)  # by the CFO
            return ModulusSearch.decoloured(rows, self._core, g * complex(np.exp(1j * turn)), lag)

        def separate(start: np.ndarray) -> np.ndarray:
            estimate = (start / _norm(start)) @ self._white
            if len(self._model.alphabet.points) == 2:  # two real signals in quadrature have a steadier modulus than one
                return estimate
            return search().steadiest(estimate, _MODULUS_STEPS[patient])

        return [(_norm(start), partial(separate, start)) for start in starts]

    def _settled(self, user: UserSignal, estimate: np.ndarray, patient: bool) -> UserSignal:
        """Sharpen a user, and try other carriers while it stays in doubt."""
        steps, least_gain = _DECISION_STEPS[patient], _LEAST_GAIN[patient]
        sharpened = self._sharpen(user, estimate, steps, least_gain)
        if not self._model.max_offset or user.evm < _DOUBTFUL:
            return user
        # Decisions under a wrong CFO still improve the equaliser, whose output may then show the right one.
        again = UserSignal.synchronised(self._window, self._model, sharpened, user.first, user.transmitter)
        self._sharpen(again, sharpened, steps, least_gain)
        best = min(user, again, key=lambda each: each.evm)
        for rival in user.rivals(estimate, _RIVALS) if patient else ():
            if best.evm < _DOUBTFUL:
                break
            self._sharpen(rival, estimate, steps, least_gain)
            best = min(best, rival, key=lambda each: each.evm)
        return best

    def _sharpen(self, user: UserSignal, estimate: np.ndarray, steps: int, least_gain: float) -> np.ndarray:
        """Alternate decisions with the equaliser that best reproduces them, while the EVM falls. Return its output."""
        noise_var, heard = _FIRST_NOISE, self._heard
        for step in range(steps):
            before, gain = user.evm, ((1 + noise_var) * heard / (power(estimate[self._core]) + 1e-30)) ** 0.5
            user.observe(estimate * gain, noise_var, self._weights)
            assumed, noise_var, decoder = noise_var, max(user.evm, 1e-6), user.decoder
            if step and (noise_var < _CLEAN or noise_var > (1 - least_gain) * before):
                break
            # The estimate's own noise is taken back out of the decisions, or the equaliser would learn it as signal.
            share = min(2 * float(decoder.variance[::2] @ self._weights) / (self._weights.sum() * assumed + 1e-30), 0.7)
            target = decoder.symbols * user.state.rotor() - np.float32(share * gain) * estimate
            estimate = (target[self._core] @ self._adjoint) @ self._white
        return estimate

    def _turned_signatures(self, wanted: Collection[int]) -> list[complex]:
        """Return points of the unit circle, among which each wanted signature is near one at any offset."""
        model = self._model
        reach, spacing = 2 * np.pi * model.max_offset * model.lag, min(np.pi / 2, 2 * np.pi / model.users)
        steps = min(round(reach / spacing), round(np.pi / spacing))
        points: list[complex] = []
        for step in sorted(range(-steps, steps + 1), key=abs):
            for user in wanted:
                point = cmath.exp(2j * np.pi * user / model.users + 1j * step * spacing)
                if all(abs(point - other) > spacing / 3 for other in points):
                    points.append(point)
        return points

    def _starts(self, values: np.ndarray, vectors: np.ndarray) -> Iterator[np.ndarray]:
        """Yield equalisers that give one signature's share of a single output, then of what those leave.

        `values` and `vectors` are those of the correlation at the lag, along that signature.
        """
        chance = 2.2 * math.sqrt(2 * len(values) / len(self._adjoint))  # what white signals reach; a clean user gives 1
        if values[-1] < min(max(chance, 0.2), 0.6):
            return
        neighbour = math.cos(2 * np.pi / max(self._model.users, 4))
        own = vectors[:, values > min(values[-1], 1) * (1 + neighbour) / 2]  # what is left of a tone reaches 2
        left = rows = self._mixing @ own * _centre_weights(self._length, len(self._mixing))
        for count in range(own.shape[1]):
            pivot = left[(left * left.conj()).real.sum(axis=1).argmax()]
            yield pivot @ own.conj().T
            if count + 1 < len(rows):
                yield rows[np.argsort(-np.linalg.norm(rows, axis=1))[count + 1]] @ own.conj().T
            left = left - np.outer(left @ pivot.conj(), pivot / np.vdot(pivot, pivot))


@lru_cache(maxsize=16)
def _centre_weights(length: int, rows: int) -> np.ndarray:
    """Return (rows, 1), which favours the middle symbols of a stack of this `length`."""
    return 1 / (
        1 + np.tile(np.abs(np.arange(length - 1, -1, -1, dtype=np.float32) - length // 2), rows // length)[:, None]
    )


def _norm(weights: np.ndarray) -> float:
    return math.sqrt(np.vdot(weights, weights).real)
