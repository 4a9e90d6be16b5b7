"""A self-interference canceller for real transmitters and any waveform."""

import math
import numbers

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows, excerpt
from ..settings import one_of
from .regression import Basis, energy, solve
from .terms import HALF_REACH, half_sample_later, squared_magnitude

MODELS = ("nonlinear", "widely_linear", "linear")
MAX_ANTENNAS = 8
MAX_TAPS = 512
MAX_COEFFICIENTS = 3000  # for each receive antenna
MAX_DELAY = 1 << 20
_PIECE = 1 << 13  # samples whose terms are held at a time
_DELAY_SEARCH = 1 << 21  # samples that the search for the delay looks at
_PASSES = 3


class Canceller:
    """Learns how a node hears its own transmitter, by least squares, and predicts it.

    `model` is `linear`; `widely_linear`, which adds the mixer's image; or `nonlinear`, which adds the
    amplifier's products up to order 7. All fit the receiver's DC. The signal has `taps` coefficients and each
    product `nonlinear_taps`, placed about the strongest path, which is sought within `max_delay` samples
    either way. Arrays are (antennas, time), at any scale.
    """

    def __init__(
        self, model: str = "nonlinear", taps: int = 44, nonlinear_taps: int = 17, max_delay: int = MAX_DELAY
    ) -> None:
        one_of("model", model, MODELS)
        self.model = model
        self.taps = whole_number("taps", taps, 1, MAX_TAPS)
        self.nonlinear_taps = whole_number("nonlinear_taps", nonlinear_taps, 1, MAX_TAPS)
        self.max_delay = whole_number("max_delay", max_delay, 0, MAX_DELAY)
        self.delay = 0  # of the strongest path, in samples; set by `fit`
        self.dc = np.zeros(0, dtype=complex)  # (receive antennas,)
        self._weights: np.ndarray | None = None  # (receive antennas, coefficients)
        self._levels = np.ones((1, 1))  # rms of each transmit antenna in training

        before = self.taps * 4 // 11  # a response has a longer tail than head
        self.lags = linear = range(-before, self.taps - before)  # of the signal's taps, from the strongest path
        product = range(-(self.nonlinear_taps // 2), (self.nonlinear_taps + 1) // 2)
        self._lags = {"linear": [linear], "widely_linear": [linear] * 2}.get(model, [linear] * 2 + [product] * 16)
        # Samples each side of the strongest path that a prediction draws on
        self.reach = max(linear.stop, product.stop + HALF_REACH + 1)

    def coefficients(self, transmit_antennas: int = 1) -> int:
        """Return the number of unknowns for each receive antenna."""
        return transmit_antennas * sum(map(len, self._lags)) + 1

    def fewest_samples(self, transmit_antennas: int = 1) -> int:
        """Return the shortest training that `fit` takes. Fifty times as much adds under 0.1 dB of noise."""
        unknowns = self.coefficients(transmit_antennas)
        if unknowns > MAX_COEFFICIENTS:
            raise InputError(
                f"this model has {unknowns} coefficients, over the limit of {MAX_COEFFICIENTS}. Use fewer taps."
            )
        return unknowns + 2 * self.reach

    def fit(self, sent: ArrayLike, received: ArrayLike) -> "Canceller":
        """Learn from two arrays that start at the same instant, and return this canceller."""
        ours, heard = antenna_rows("sent", sent), antenna_rows("received", received)
        count, needed = min(ours.shape[1], heard.shape[1]), self.fewest_samples(len(ours))
        if count < needed:
            raise InputError(
                f"{count} samples are too few for {self.coefficients(len(ours))} coefficients. "
                f"Give at least {needed}, or use fewer taps or a simpler model."
            )
        if not ours.any():
            raise InputError("sent is all zeros, so there is nothing to learn. Give a stretch in which the node sends.")
        furthest = min(self.max_delay, count // 2, count - needed)
        onset = max(int(np.argmax(ours.any(axis=0))) - furthest, 0)
        searched = slice(onset, onset + _DELAY_SEARCH)
        self.delay = _strongest_lag(ours[:, searched], heard[:, searched], furthest)
        self._levels = _rms(ours)

        times = range(heard.shape[1])
        self._learn(ours, heard, times[self.known_columns(ours.shape[1], times)])
        return self

    def predict(self, sent: ArrayLike) -> np.ndarray:
        """Return the self-interference and DC (receive antennas, time) that `sent` causes: subtract it.

        Silence is assumed around `sent`, so give `delay + reach` samples more where the signal goes on.
        """
        ours = antenna_rows("sent", sent)
        return self.predict_span(ours, range(ours.shape[1]))

    def predict_span(self, sent: np.ndarray, span: range) -> np.ndarray:
        """Return the columns `span` of `predict`, for finite complex samples."""
        if self._weights is None:
            raise InputError("the canceller has not been trained. Call fit(sent, received) first.")
        if len(sent) != len(self._levels):
            raise InputError(f"sent has {len(sent)} rows, but the canceller was trained on {len(self._levels)}.")
        result = np.empty((len(self._weights), len(span)), dtype=complex)
        for first in range(0, len(span), _PIECE):
            basis, inner = self._basis(sent, span[first : first + _PIECE])
            result[:, first : first + _PIECE] = [basis.combine(weights, inner) for weights in self._weights]
        return result

    def known_columns(self, count: int, span: range) -> slice:
        """Return the part of `span` whose echo depends on nothing before or after `count` samples sent."""
        first, stop = self.delay + self.reach, count + self.delay - self.reach
        return slice(max(first - span.start, 0), max(stop - span.start, 0))

    def aligned(self, sent: np.ndarray, span: range) -> np.ndarray:
        """Return what is heard at the times `span` by the strongest path, and `reach` samples more each side.

        It is scaled as the training was to unit power.
        """
        return excerpt(sent, span.start - self.delay - self.reach, len(span) + 2 * self.reach) / self._levels

    def _learn(self, sent: np.ndarray, received: np.ndarray, usable: range) -> None:
        levels, unknowns = _rms(received), self.coefficients(len(sent))
        mean = received[:, usable.start : usable.stop].mean(axis=1)
        gram = np.zeros((unknowns, unknowns), dtype=complex)
        cross, totals = np.zeros((len(received), unknowns), dtype=complex), np.zeros(len(received))
        for first in range(0, len(usable), _PIECE // 4):
            span = usable[first : first + _PIECE // 4]
            basis, inner = self._basis(sent, span)
            targets = (received[:, span.start : span.stop] - mean[:, None]) / levels
            gram += basis.gram(inner)
            cross += [basis.correlate(target, inner) for target in targets]
            totals += [energy(target) for target in targets]
        weights = [solve(gram, each, total, len(usable), _PASSES) for each, total in zip(cross, totals, strict=True)]
        self._weights = np.array(weights) * levels
        self._weights[:, -1] += mean
        self.dc = self._weights[:, -1].copy()

    def _basis(self, sent: np.ndarray, span: range) -> tuple[Basis, range]:
        """Return the model's columns for these times of the received signal, and the span that they have there."""
        aligned = self.aligned(sent, span)
        rows = [term for signal in aligned for term in self._terms(signal)]
        basis = Basis(np.array([*rows, np.ones(aligned.shape[1])]), [*self._lags * len(sent), range(1)])
        return basis, range(self.reach, self.reach + len(span))

    def _terms(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the signals, one for each of `_lags`, that the model filters and adds."""
        image = x.conj()
        if self.model != "nonlinear":
            return [x, image][: len(self._lags)]
        power, square, between = squared_magnitude(x), x * x, half_sample_later(x)
        terms = [x, image, *_odd_orders(x, power), *_odd_orders(between, squared_magnitude(between))]
        # Second-order products, those of a mixer's own harmonics, and the image through the amplifier
        terms += [square, power, square.conj(), square * x, (square * x).conj(), image * power]
        # A filter before the amplifier mixes neighbouring samples into its products.
        for neighbour in (np.roll(x, 1), np.roll(x, -1)):
            terms += [power * (neighbour - x), square * (neighbour - x).conj()]
        return terms


def _strongest_lag(sent: np.ndarray, received: np.ndarray, furthest: int) -> int:
    """Return the lag, within `furthest` either way, at which received[:, t] is most like sent[:, t - lag]."""
    size = scipy.fft.next_fast_len(max(sent.shape[1], received.shape[1]) + furthest)
    centred = (rows - rows.mean(axis=1, keepdims=True) for rows in (sent, received))
    ours, heard = (scipy.fft.fft((rows / _rms(rows)).astype(np.complex64), size) for rows in centred)
    lags = np.arange(-furthest, furthest + 1)
    correlation = np.sum(
        [squared_magnitude(scipy.fft.ifft(heard * row)[:, lags]).sum(axis=0) for row in ours.conj()], 0
    )
    return int(lags[correlation.argmax()]) if correlation.any() else 0


def _odd_orders(x: np.ndarray, power: np.ndarray) -> list[np.ndarray]:
    """Return orders 3, 5 and 7 as Laguerre polynomials, which a Gaussian signal leaves uncorrelated."""
    return [x * (power - 2), x * ((power - 6) * power + 6), x * (((power - 12) * power + 36) * power - 24)]


def _rms(rows: np.ndarray) -> np.ndarray:
    """Return each row's rms as a column, or 1 for a silent row, without squaring an extreme scale."""
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    peaks[peaks == 0] = 1
    levels = np.sqrt(squared_magnitude(rows / peaks).mean(axis=1, keepdims=True))
    return np.where(levels > 0, levels, 1) * peaks


def antenna_rows(name: str, values: ArrayLike) -> np.ndarray:
    """Return checked samples (antennas, time)."""
    rows = complex_rows(name, values)
    if len(rows) > MAX_ANTENNAS:
        raise InputError(
            f"{name} has shape {rows.shape}, over the limit of {MAX_ANTENNAS} antennas. Give (antennas, time)."
        )
    return rows


def whole_number(name: str, value: float, low: int, high: int) -> int:
    """Return `value` as an int, or refuse it."""
    if not isinstance(value, numbers.Real) or not low <= value <= high or value != math.floor(value):
        raise InputError(f"{name} = {value!r} is not allowed. Use a whole number from {low} to {high}.")
    return int(value)
