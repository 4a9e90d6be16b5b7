"""The self-interference of one burst, learnt from that burst alone.

A burst is too short for the Canceller's hundreds of coefficients. But the transmitter's products reach the
antenna by the same paths as its signal, so each needs only one weight once the paths are known.
Whatever changes during the burst is left to `drift`.
"""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.arrays import excerpt
from ..phy.compiled import brief_kernel, empty, kernel, zeros
from ..phy.fourier import transform, transform_size, twiddles
from ..phy.simd import LANES, load, store
from .drift import fit_drift, is_drifting
from .products import PRODUCT_WEIGHTS, radiated
from .regression import Basis
from .still_echo import fit_still_echo
from .terms import HALF_REACH, has_zeros, normalised, widened

EARLIEST = 32  # samples by which the echo may precede the reference
_BEYOND_PREFIX = 4  # taps, for the tails of paths that fall between samples
_BEYOND_PATHS = 3  # taps, where the model is cut down to the paths found
_TAIL = 32  # further taps after those, which are fitted only where `drift` finds them
_DELAY_SEARCH = 700  # samples at least, and as many more as fill a transform
_MOST_REFITS = 3  # of the still part, with the drift taken away
_SWAYS = 3.0  # times the residual's power, above which a change in the drift calls for one


class _Model(NamedTuple):
    """The columns of one receive antenna's still echo, as `fit_still_echo` takes them."""

    paths: np.ndarray
    taps: tuple[int, int]
    gram: np.ndarray  # of the linear taps at first, and once fitted of all the columns
    is_fitted: bool = False


def echo_reach(prefix: int) -> int:
    """Return the number of taps each side of the strongest path."""
    return prefix + _BEYOND_PREFIX


class Echo:
    """How one stretch of a node's own signal was heard. It never changes, so threads may share it.

    `sent` (antennas, n) began at stream position `position`, and `received` (antennas, time) at `origin`.
    A received sample of exactly zero counts as missing. The result is `waveform`, from position `start`.
    `drift` is the part of it that changes, or None.
    `product_weights` (receive antennas, antennas, PRODUCT_WEIGHTS) are the transmitter's, for `sent` over `level`.
    """

    def __init__(
        self, sent: np.ndarray, position: int, received: np.ndarray, origin: int, prefix: int, max_delay: int
    ) -> None:
        reach, count = echo_reach(prefix), sent.shape[1]
        sent, received = widened(sent), widened(received)
        self.position = position
        earliest = position - origin - EARLIEST
        lags = EARLIEST + max_delay + 1
        table = twiddles(transform_size(_DELAY_SEARCH + lags))
        self.start = origin + _strongest_lag(sent, received, earliest, lags, table) - reach
        self.stop = self.start + count + 2 * reach + _TAIL
        self._received = excerpt(received, self.start - origin, self.stop - self.start)

        # Times are columns of the padded signal: the waveform covers `_whole`, and is learnt from `_inner`,
        # which the bursts before and after cannot reach.
        margin = 2 * reach + _TAIL + HALF_REACH + 1
        self._signal, self.level = _padded(sent, margin)
        self._whole = range(margin - reach, margin + count + reach + _TAIL)
        first, stop = _extent(self._received)
        inside = slice(max(first, 2 * reach), min(stop, count))
        self._columns = inside if inside.stop - inside.start > 4 * reach * len(sent) else slice(first, stop)
        self._inner = self._whole[self._columns]

        self._reach = reach
        self._first_models = self._models(self._received, thorough=False)
        self.waveform, self.drift, self.product_weights = self._explain(self._received, self._first_models, None, True)

    @property
    def taps(self) -> np.ndarray:
        """The linear paths (receive antennas, antennas, taps). Tap 0 is at `start`."""
        return np.array([model.paths for model in self._first_models]) / self.level

    @property
    def sent(self) -> np.ndarray:
        margin = self._whole.start + self._reach
        signal = self._signal[:, :, margin:-margin] * self.level
        return signal[:, 0] + 1j * signal[:, 1]

    @property
    def fitted(self) -> range:
        """The stream positions from which the echo was learnt."""
        return range(self.start, self.stop)[self._columns]

    @property
    def residual(self) -> np.ndarray:
        """What the waveform leaves at the positions `fitted`, with DC: (receive antennas, time)."""
        return _difference(self._received, self.waveform, self._columns.start, self._columns.stop)

    def during(self, first: int, count: int) -> np.ndarray:
        """Return `count` samples of the waveform from stream position `first`, with zeros beyond its ends."""
        return excerpt(self.waveform, first - self.start, count)

    def add_to(self, samples: np.ndarray, first: int, sign: int) -> None:
        """Add or subtract the waveform in contiguous complex128 `samples`, which start at stream position `first`."""
        _add(samples, self.waveform, self.start - first, sign)

    def refitted(self, received: np.ndarray, origin: int, thorough: bool = True) -> np.ndarray:
        """Return the waveform learnt afresh, with better samples in place of those first heard.

        `received` (antennas, time) starts at position `origin`, and has had other signals taken away.
        Unless `thorough`, the products keep the paths that were found with those signals present, and an echo
        that seemed still then is taken to be so.
        """
        cleared = self._received.copy()
        part = received[:, max(self.start - origin, 0) : max(self.stop - origin, 0)]
        cleared[:, max(origin - self.start, 0) :][:, : part.shape[1]] = part
        if has_zeros(cleared):
            missing = cleared == 0
            dc = np.sum(cleared - self.waveform, axis=1, keepdims=True, where=~missing)
            dc /= np.maximum(np.sum(~missing, axis=1, keepdims=True), 1)
            cleared = np.where(missing, self.waveform + dc, cleared)
        if thorough:
            steady = cleared if self.drift is None else cleared - self.drift
            models = self._models(steady, thorough)
        else:
            models = list(self._first_models)
        return self._explain(cleared, models, self.drift, thorough or self.drift is not None)[0]

    def _lags(self, tail: int) -> list[range]:
        return [range(-self._reach, self._reach + tail + 1)] * len(self._signal)

    def _models(self, received: np.ndarray, thorough: bool) -> list[_Model]:
        """Find each receive antenna's linear paths. Unless `thorough`, its model leaves out the taps far from them."""
        linear, models = Basis(self._signal, self._lags(0)), []
        gram = linear.gram(self._inner)
        for row in received:
            paths = linear.fit_sparse(row[self._columns], self._inner, gram).reshape(len(self._signal), -1)
            first, stop = (0, paths.shape[1]) if thorough else _extent(paths)
            models.append(
                _Model(paths, (max(first - _BEYOND_PATHS, 0), min(stop + _BEYOND_PATHS, paths.shape[1])), gram)
            )
        return models

    def _explain(
        self, received: np.ndarray, models: list[_Model], known_drift: np.ndarray | None, may_drift: bool
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Return the echo in `received` without DC, the part of it that drifts if any, and the products' weights.

        The `models` are replaced by fitted ones.
        """
        waveform, drift = np.empty_like(received), None
        weights = np.empty((len(received), len(self._signal), PRODUCT_WEIGHTS), dtype=complex)
        sought = Basis(self._signal, self._lags(_TAIL)) if may_drift else None
        for m, heard in enumerate(received):
            known = 0 if known_drift is None else known_drift[m]
            waveform[m], weights[m], gram = self._still(heard if known_drift is None else heard - known, models[m])
            models[m] = _Model(*models[m][:2], gram, is_fitted=True)
            if sought is not None and is_drifting(sought, self._left(heard, waveform[m]), self._inner):
                drift = np.zeros_like(received) if drift is None else drift
                still, drift[m], weights[m] = self._alternate(heard, waveform[m], known, weights[m])
                waveform[m] = still + drift[m]
        return waveform, drift, weights

    def _still(self, heard: np.ndarray, model: _Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `fit_still_echo` for one antenna."""
        return fit_still_echo(self._signal, heard, self._whole.start, (self._columns.start, self._columns.stop), *model)

    def _alternate(
        self, heard: np.ndarray, still: np.ndarray, drift: np.ndarray | int, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit one antenna's drift and its still echo in turn, each without the other, and return all three anew."""
        for remaining in range(_MOST_REFITS, -1, -1):
            # The still echo is a reference too, so that a change of the whole costs one gain and no taps.
            placed = excerpt(still[None], -self._whole.start, self._signal.shape[2])
            references = np.vstack([radiated(self._signal, weights), placed])
            found = fit_drift(
                references, [*self._lags(_TAIL), range(1)], self._left(heard, still), self._inner, self._whole
            )
            change, left = (found - drift)[self._columns], self._left(heard, still + found)
            if not remaining or np.var(change) <= _SWAYS * np.var(left):
                break
            drift, steady = found, heard - found
            still, weights, _ = self._still(steady, self._models(steady[None], thorough=True)[0])
        return still, found, weights

    def _left(self, heard: np.ndarray, echo: np.ndarray) -> np.ndarray:
        """Return one antenna's residual at the times `_inner`."""
        return _difference(heard[None], echo[None], self._columns.start, self._columns.stop)[0]


@kernel
def _strongest_lag(sent: np.ndarray, received: np.ndarray, earliest: int, lags: int, table: np.ndarray) -> int:
    """Return the column of `received`, one of `lags` from `earliest`, from which it is most like `sent`."""
    count, loudest, most = min(sent.shape[1], table.shape[1] - lags), 0, 0.0
    for first in range(0, sent.shape[1] - count + 1, _DELAY_SEARCH // 2):  # a foreign waveform may start softly
        size = 0.0
        for q in range(len(sent)):
            for n in range(first, first + count, 8):
                size += abs(sent[q, n].real)
        if size > 2 * most:
            loudest, most = first, size
    size = table.shape[1]
    work, spectra = empty((2, size), np.complex64), empty((len(sent) + len(received), size), np.complex64)
    for row in range(len(spectra)):
        is_ours = row < len(sent)
        rows, first = (
            (sent[row : row + 1], loudest) if is_ours else (received[row - len(sent) :][:1], loudest + earliest)
        )
        values = normalised(rows, first, count if is_ours else count + lags, True)[0]
        for n in range(0, size, LANES):
            store(work, (0, n), simd.load_padded(values, n) * (1 / size))
        done = transform(work, table)
        for n in range(0, size, LANES):
            store(spectra, (row, n), load(work, (done, n)))
    correlation, best = zeros(size, np.float32), EARLIEST
    for m in range(len(sent), len(spectra)):
        for q in range(len(sent)):
            for n in range(0, size, LANES):  # its forward transform is the correlation's conjugate
                store(work, (0, n), simd.conjugate(load(spectra, (m, n))) * load(spectra, (q, n)))
            done = transform(work, table)
            for n in range(0, lags, LANES):
                store(correlation, n, load(correlation, n) + simd.power(load(work, (done, n))))
    for lag in range(lags):
        if correlation[lag] > correlation[best]:
            best = lag
    return earliest + best


@kernel
def _extent(rows: np.ndarray) -> tuple[int, int]:
    """Return the first column that is not all zeros and the one after the last, or the whole if there is none."""
    first, stop = rows.shape[1], 0
    for m in range(len(rows)):
        low, high = 0, rows.shape[1]
        while low < high and rows[m, low] == 0:
            low += 1
        while high > low and rows[m, high - 1] == 0:
            high -= 1
        if low < high:
            first, stop = min(first, low), max(stop, high)
    return (first, stop) if stop else (0, rows.shape[1])


@brief_kernel
def _difference(one: np.ndarray, other: np.ndarray, first: int, stop: int) -> np.ndarray:
    """Return `one` less `other`, both complex128 (rows, n), in the columns from `first` to `stop`."""
    result = empty((len(one), stop - first), np.complex128)
    for m in range(len(one)):
        more, less = one[m, first:stop], other[m, first:stop]
        for n in range(stop - first):
            result[m, n] = more[n] - less[n]
    return result


@kernel
def _padded(sent: np.ndarray, margin: int) -> tuple[np.ndarray, float]:
    """Return `sent` at unit power, split, with so many zeros at each end; and its rms value."""
    signal, total = zeros((len(sent), 2, sent.shape[1] + 2 * margin)), 0.0
    for q in range(len(sent)):
        for n in range(sent.shape[1]):
            total += sent[q, n].real ** 2 + sent[q, n].imag ** 2
    level = np.sqrt(total / sent.size)
    for q in range(len(sent)):
        real, imag = signal[q, 0, margin:], signal[q, 1, margin:]
        for n in range(sent.shape[1]):
            real[n], imag[n] = sent[q, n].real * (1 / level), sent[q, n].imag * (1 / level)
    return signal, level


def cancel(received: np.ndarray, origin: int, waveforms: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """Return `received`, which starts at `origin`, less each (start, waveform) and less DC. Missing samples stay 0."""
    received = np.ascontiguousarray(received, dtype=complex)
    residual = received.copy()
    for start, waveform in waveforms:
        _add(residual, waveform, start - origin, -1)
    return centred(residual, received)


@kernel
def _add(samples: np.ndarray, waveform: np.ndarray, at: int, sign: int) -> None:
    for m in range(len(samples)):
        row, part = samples[m, max(at, 0) :], waveform[m, max(-at, 0) :]
        for n in range(min(len(row), len(part))):
            row[n] += complex(part[n].real * sign, part[n].imag * sign)


@brief_kernel
def centred(samples: np.ndarray, received: np.ndarray) -> np.ndarray:
    """Return contiguous samples (antennas, n) as complex128 without DC, and with zeros where `received` has them."""
    result = empty(samples.shape, np.complex128)
    for m in range(len(samples)):
        real = imag = count = 0.0
        for n in range(samples.shape[1]):
            present = 1.0 * (abs(received[m, n].real) + abs(received[m, n].imag) > 0)
            real, imag = real + present * samples[m, n].real, imag + present * samples[m, n].imag
            count += present
        real, imag = real / max(count, 1), imag / max(count, 1)
        if count == samples.shape[1]:
            for n in range(samples.shape[1]):
                result[m, n] = complex(samples[m, n].real - real, samples[m, n].imag - imag)
        else:
            for n in range(samples.shape[1]):
                result[m, n] = samples[m, n] - complex(real, imag) if received[m, n] != 0 else 0
    return result
