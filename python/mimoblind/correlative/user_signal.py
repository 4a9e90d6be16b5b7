"""One user as a first estimate finds it, and as the shared path then improves it."""

import cmath
import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..phy import simd
from ..phy.compiled import brief_kernel, zeros
from ..phy.rows import phasors
from ..phy.simd import LANES, load_padded
from ..receiving import carrier
from ..receiving.channel_fit import fit_channel
from ..receiving.hypothesis import ChannelState, Hypothesis
from ..receiving.spreading import Spreading
from ..receiving.tracking import track_symbols
from ..receiving.window import FRACTIONS, Window
from .coding import decolour
from .coloured_symbols import ColouredSymbols
from .layout import UserLayout
from .model import Model

_DECOLOUR_NOISE = 0.2
_SIGNATURE_SCATTER = 2.0  # rms error of the signature's angle in radians, times the root of the symbols
_SURE_PRECISION = 8.0  # of an equalised symbol; one with less is shrunk


class UserSignal(Hypothesis):
    """Coloured symbol i reaches the window's symbols first + i to first + i + model.taps - 1."""

    decoder: ColouredSymbols

    def __init__(self, window: Window, model: Model, user: int, first: int, phase: np.ndarray) -> None:
        self.window, self.model = window, model
        state = ChannelState(first * window.oversampling, phase, lags=self._lags(0), moving=model.max_offset > 0)
        super().__init__(user, state, Spreading.plain(len(phase)), ColouredSymbols(model, user, len(phase)))
        self.evm = 1.0  # mean square error of the last estimate observed, as measured afterwards
        self.is_evident = False  # its marker leaves no doubt that it was sent

    @classmethod
    def synchronised(
        cls, window: Window, model: Model, estimate: np.ndarray, first: int, user: int | None = None
    ) -> "UserSignal":
        """Return the user whose waveform is roughly `estimate`, of any scale, with its carrier but no evidence yet.

        The correlation at the lag is the signature turned by the CFO. With the colouring that it shows taken
        out, the symbols give the CFO, and so the signature itself, which names the user unless `user` does.
        """
        lag, (turned, white) = model.lag, _decoloured(estimate, model.lag)
        found = carrier.recover(white, model.alphabet, model.max_offset, track=model.max_offset > 0)
        if user is None:
            user = int(np.argmax((model.signatures.conj() * turned * np.exp(-2j * np.pi * found.offset * lag)).real))
        return cls(window, model, user, first, found.phase)

    def rivals(self, estimate: np.ndarray, count: int) -> Iterator["UserSignal"]:
        """Yield this user at the `count` likeliest other CFOs, since a rough `estimate` can hide the right one."""
        model, (turned, white) = self.model, _decoloured(estimate, self.model.lag)
        offsets, scores = carrier.offset_peaks(white, model.alphabet, model.max_offset)
        # The signature's angle tells the CFO too, though coarsely.
        errors = np.angle(turned * self.decoder.g.conjugate() * np.exp(-2j * np.pi * offsets * model.lag))
        scores = scores - errors**2 * len(white) / (2 * _SIGNATURE_SCATTER**2)
        resolution = 1 / (model.alphabet.symmetry * len(white))
        others = [offset for offset in offsets[np.argsort(-scores)] if abs(offset - self.state.cfo) > resolution / 2]
        for offset in others[:count]:
            ramp = 2 * np.pi * offset * np.arange(len(white))
            found = carrier.recover(white * phasors(-ramp), model.alphabet, resolution / 4)
            yield UserSignal(self.window, model, self.transmitter, self.first, found.phase + ramp)

    def resynchronised(self, symbols: slice = slice(None)) -> "UserSignal":
        """Return a user with only these of the equalised symbols, and a carrier that is recovered from them afresh.

        The shared path can follow a wrong CFO, with decisions that slip again and again.
        """
        state, decoder = self.state, self.decoder
        trust = np.minimum(decoder.evidence[1, ::2] / _SURE_PRECISION, 1)
        estimate = (decoder.equalised * trust * phasors(state.phase))[symbols]
        user = UserSignal.synchronised(self.window, self.model, estimate, 0, self.transmitter)
        user.settle(estimate)
        user.state.start, user.state.drift = float(state.peaks(self.window)[symbols][0]), state.drift
        return user

    @property
    def first(self) -> int:
        return round(self.state.start / self.window.oversampling)

    def observe(self, estimate: np.ndarray, noise_var: float, weights: np.ndarray | float = 1.0) -> None:
        """Take an unbiased estimate of the coloured symbols with their carrier. Update the belief, then the carrier."""
        decoder, precision = self.decoder, np.full(len(estimate), weights / np.float32(noise_var), np.float32)
        estimate = np.ascontiguousarray(estimate, dtype=np.complex64)
        turned = estimate * phasors(-self.state.phase)
        decoder.observe_symbols(turned, 1 / (precision + np.float32(1e-6)))
        track_symbols(self.state, turned, decoder.symbols, precision)
        self.evm = _evm(estimate, phasors(self.state.phase), decoder.symbols, decoder.variance, precision)

    def settle(self, estimate: np.ndarray) -> None:
        """Observe an estimate whose gain and noise level are unknown."""
        unit, noise_var = (estimate / float(np.sqrt(power(estimate)) + 1e-30)).astype(np.complex64), 0.2
        for _ in range(3):
            self.observe(unit * (1 + noise_var) ** 0.5, noise_var)
            noise_var = max(self.evm, 1e-6)

    def crop(self, start: int, count: int, turn: float = 0.0, layout: UserLayout | None = None) -> None:
        """Keep `count` symbols from `start`, adding unknown ones where needed, and add `turn` to the phase.

        With a `layout`, they are that whole burst.
        """
        state, wanted = self.state, np.arange(start, start + count)
        nearest = np.minimum(np.maximum(wanted, 0), len(state.phase) - 1)
        precision = self.decoder.evidence[1, ::2].take(nearest) * (wanted == nearest) + np.float32(1e-6)
        symbols = self.decoder.equalised.take(nearest) * cmath.exp(-1j * turn)
        self.decoder = ColouredSymbols(self.model, self.transmitter, count, layout)
        self.decoder.observe_symbols(symbols, 2 / precision)
        phase = state.phase.take(nearest) + 2 * np.pi * state.cfo * (wanted - nearest) + turn
        began = state.start + start * (self.window.oversampling + state.drift)
        self.state = replace(state, start=began, phase=phase, taps=None, amplitude=np.ones(1, dtype=np.float32))
        self.spreading = Spreading.plain(count)

    def span_window(self) -> None:
        """Keep exactly the symbols that reach the window."""
        taps, symbols = self.model.taps, len(self.window.weights) // self.window.oversampling
        self.crop(1 - taps - self.first, symbols + taps - 1)

    def response(self, spare: int = 0) -> np.ndarray:
        """Return the fitted channel with its pulse: (outputs, taps) from symbol `first`, and `spare` each side."""
        window, state = self.window, self.state
        assert state.taps is not None
        step = window.oversampling
        whole, fraction = divmod(state.start - (self.first - spare) * step + state.lags.start, 1)
        pulse = window.pulse[round(fraction * FRACTIONS)]
        taps = np.ascontiguousarray(state.taps[:, 0, :, state.taps.shape[3] // 2])
        return _through_pulse(taps, pulse, window.reach - int(whole), self.model.taps + 2 * spare, step)

    def copy(self) -> "UserSignal":
        """Return a copy that changes apart from this one."""
        twin = copy.copy(self)
        twin.state, twin.decoder = replace(self.state), copy.copy(self.decoder)
        return twin

    def with_spare_taps(self, spare: int) -> "UserSignal":
        """Return a copy with still taps, which reach `spare` symbols further on both sides than the model's."""
        twin = self.copy()
        twin.state.lags, twin.state.scattering = self._lags(spare), None
        return twin

    def _lags(self, spare: int) -> range:
        inset = bool(self.window.reach) - spare  # a pulse reaches beyond its tap
        return range(inset * self.window.oversampling, (self.model.taps - inset) * self.window.oversampling)


def align(users: Sequence[UserSignal], spare: int, causal: bool) -> None:
    """Move each user by up to `spare` symbols, so that its taps hold the most energy.

    A channel shorter than the taps comes first among them if `causal`, and otherwise lies in their middle.
    """
    window, taps = users[0].window, users[0].model.taps
    wide = [user.with_spare_taps(spare) for user in users]
    fit = fit_channel(window, wide)
    for user, twin in zip(users, wide, strict=True):
        energy = np.sum(np.abs(twin.response(spare)) ** 2, axis=0)
        weights = np.ones(taps) if causal else 1 - 0.2 * np.linspace(-1, 1, taps) ** 2
        shift = int(np.convolve(energy, weights, "valid").argmax())
        while causal and shift < 2 * spare and energy[shift] < tap_floor(fit.noise_var, window.samples.shape, energy):
            shift += 1
        state, columns = user.state, (shift - spare) * window.oversampling
        state.start += columns
        if state.scattering:  # its paths stay where they were found
            state.lags = range(state.lags.start - columns, state.lags.stop - columns)


def _decoloured(estimate: np.ndarray, lag: int) -> tuple[complex, np.ndarray]:
    """Return the signature that `estimate` shows, as the CFO has turned it, and the white symbols that it gives."""
    estimate = (estimate * (1 / (math.sqrt(power(estimate)) + 1e-30))).astype(np.complex64, copy=False)
    turned = cmath.exp(1j * cmath.phase(np.vdot(estimate[:-lag], estimate[lag:])))
    return turned, decolour(estimate, turned, lag, _DECOLOUR_NOISE)


def tap_floor(noise_var: float, shape: tuple[int, ...], energies: np.ndarray) -> float:
    """Return the energy that a fitted tap seldom reaches by noise alone, in a block of `shape`."""
    outputs, time = shape
    return float(noise_var * (outputs + 4 * np.sqrt(outputs) + 3) / time + 1e-6 * energies.max())


def power(values: np.ndarray) -> float:
    """Return the mean squared magnitude."""
    return float(np.vdot(values, values).real) / values.size


@brief_kernel
def _evm(
    estimate: np.ndarray, rotor: np.ndarray, symbols: np.ndarray, variance: np.ndarray, precision: np.ndarray
) -> float:
    """Return the weighted mean square error of `estimate` against the beliefs, turned by `rotor`."""
    squares, total, parts = simd.splat(0), simd.splat(0), variance.view(np.complex64)
    for n in range(0, len(estimate), LANES):
        error, weight = (
            load_padded(estimate, n) - load_padded(symbols, n) * load_padded(rotor, n),
            load_padded(precision, n),
        )
        squares, total = squares + (simd.power(error) + 2 * simd.real(load_padded(parts, n))) * weight, total + weight
    return simd.total(squares) / (simd.total(total) + 1e-30)


@brief_kernel
def _through_pulse(taps: np.ndarray, pulse: np.ndarray, first: int, symbols: int, step: int) -> np.ndarray:
    """Convolve `taps` (antennas, lags) with `pulse`, from its column `first` on. The result is as `by_symbol` gives."""
    response = zeros((len(taps) * step, symbols), np.complex64)
    for row in range(len(response)):
        for q in range(symbols):
            column = first + q * step + row % step
            for lag in range(max(column - len(pulse) + 1, 0), min(column + 1, taps.shape[1])):
                response[row, q] += taps[row // step, lag] * pulse[column - lag]
    return response
