"""The self-interference of one burst, learnt from that burst alone.

A burst is too short for the Canceller's hundreds of coefficients. But the transmitter's products reach the
antenna by the same paths as its signal, so each needs only one weight once the paths are known.
Whatever changes during the burst is left to `drift`.
"""

import numpy as np

from ..phy import simd
from ..phy.arrays import excerpt
from ..phy.compiled import kernel, leaf_kernel
from ..phy.fourier import transform, transform_size, twiddles
from ..phy.simd import LANES, load, store
from .drift import fit_drift, is_drifting
from .products import PRODUCT_LAGS, PRODUCT_WEIGHTS, PRODUCTS, add_through, make_products, radiated
from .regression import Basis, energy, split
from .terms import HALF_REACH, has_zeros, normalised

EARLIEST = 32  # samples by which the echo may precede the reference
_BEYOND_PREFIX = 4  # taps, for the tails of paths that fall between samples
_BEYOND_PATHS = 3  # taps, where the model is cut down to the paths found
_TAIL = 32  # further taps after those, which are fitted only where `drift` finds them
_DELAY_SEARCH = 1024  # samples
_MOST_REFITS = 3  # of the still part, with the drift taken away
_SWAYS = 3.0  # times the residual's power, above which a change in the drift calls for one

_Model = tuple[Basis, np.ndarray]  # columns, and their Gram matrix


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
        sent, received = np.array(sent, complex, order="C"), np.array(received, complex, order="C")
        self.sent, self.position = sent, position
        earliest = position - origin - EARLIEST
        lags = EARLIEST + max_delay + 1
        table = twiddles(transform_size(_DELAY_SEARCH + lags))
        self.start = origin + _strongest_lag(sent, received, earliest, lags, table) - reach
        self.stop = self.start + count + 2 * reach + _TAIL
        self._received = excerpt(received, self.start - origin, self.stop - self.start)

        # Times are columns of the padded signal: the waveform covers `_whole`, and is learnt from `_inner`,
        # which the bursts before and after cannot reach.
        margin = 2 * reach + _TAIL + HALF_REACH + 1
        self.level = np.sqrt(energy(sent) / sent.size)
        signal = split(excerpt(sent, -margin, count + 2 * margin) * (1 / self.level))
        self._whole = range(margin - reach, margin + count + reach + _TAIL)
        first, stop = _extent(self._received)
        inside = slice(max(first, 2 * reach), min(stop, count))
        self._columns = inside if inside.stop - inside.start > 4 * reach * len(sent) else slice(first, stop)
        self._inner = self._whole[self._columns]

        self._signal, self._lags = signal, range(-reach, reach + 1)
        self._linear = Basis(signal, [self._lags] * len(sent))
        self._all_lags = [range(-reach, reach + _TAIL + 1)] * len(sent)
        self._sought = Basis(signal, self._all_lags)
        self._linear_gram = self._linear.gram(self._inner)
        self._first_paths = paths = self._paths(self._received)
        self.taps = paths.reshape(len(received), len(sent), -1) / self.level  # tap 0 is at `start`
        models = [self._model(each, thorough=False) for each in paths]
        self._first_grams = [gram for _, gram in models]  # the columns are quicker to make again than to keep or send
        self.waveform, self.drift, self.product_weights = self._explain(self._received, models, None, True)

    @property
    def fitted(self) -> range:
        """The stream positions from which the echo was learnt."""
        return range(self.start, self.stop)[self._columns]

    @property
    def residual(self) -> np.ndarray:
        """What the waveform leaves at the positions `fitted`, with DC: (receive antennas, time)."""
        return self._received[:, self._columns] - self.waveform[:, self._columns]

    def during(self, first: int, count: int) -> np.ndarray:
        """Return `count` samples of the waveform from stream position `first`, with zeros beyond its ends."""
        return excerpt(self.waveform, first - self.start, count)

    def take_from(self, samples: np.ndarray, first: int) -> None:
        """Subtract the waveform from contiguous complex128 `samples` that start at stream position `first`."""
        _subtract(samples, self.waveform, self.start - first)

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
            models = [self._model(each, thorough) for each in self._paths(steady)]
        else:
            bases = [self._basis(paths, thorough) for paths in self._first_paths]
            models = list(zip(bases, self._first_grams, strict=True))
        return self._explain(cleared, models, self.drift, thorough or self.drift is not None)[0]

    def _paths(self, received: np.ndarray) -> np.ndarray:
        return np.array(
            [self._linear.fit_sparse(row[self._columns], self._inner, self._linear_gram) for row in received]
        )

    def _model(self, paths: np.ndarray, thorough: bool) -> _Model:
        basis = self._basis(paths, thorough)
        return basis, basis.gram(self._inner)

    def _basis(self, paths: np.ndarray, thorough: bool) -> Basis:
        """Return one receive antenna's columns. Unless `thorough`, taps far from `paths` are left out."""
        paths, lags = paths.reshape(len(self._signal), -1), self._lags
        if not thorough:
            first, stop = _extent(paths)
            lags = lags[max(first - _BEYOND_PATHS, 0) : stop + _BEYOND_PATHS]
        rows = _shape(self._signal, paths, self._whole.start, len(self._whole))
        return Basis(rows, [*[lags] * len(paths), *PRODUCT_LAGS * len(paths), range(1), range(1)])

    def _explain(
        self, received: np.ndarray, models: list[_Model], known_drift: np.ndarray | None, may_drift: bool
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Return the echo in `received` without DC, the part of it that drifts if any, and the products' weights."""
        waveform, drift = np.empty_like(received), None
        weights = np.empty((len(received), len(self._signal), PRODUCT_WEIGHTS), dtype=complex)
        for m, (heard, model) in enumerate(zip(received, models, strict=True)):
            known = 0 if known_drift is None else known_drift[m]
            waveform[m], weights[m] = self._still(heard - known, model)
            if may_drift and is_drifting(self._sought, self._left(heard, waveform[m]), self._inner):
                drift = np.zeros_like(received) if drift is None else drift
                still, drift[m], weights[m] = self._alternate(heard, waveform[m], known, weights[m])
                waveform[m] = still + drift[m]
        return waveform, drift, weights

    def _still(self, heard: np.ndarray, model: _Model) -> tuple[np.ndarray, np.ndarray]:
        """Return one antenna's echo through paths that hold still, and the weights of the products."""
        basis, gram = model
        weights = basis.fit_sparse(heard[self._columns], self._inner, gram)
        weights[-1] = 0
        products = weights[-2 - len(self._signal) * PRODUCT_WEIGHTS : -2]
        return basis.combine(weights, self._whole), products.reshape(-1, PRODUCT_WEIGHTS)

    def _alternate(
        self, heard: np.ndarray, still: np.ndarray, drift: np.ndarray | int, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit one antenna's drift and its still echo in turn, each without the other, and return all three anew."""
        for remaining in range(_MOST_REFITS, -1, -1):
            # The still echo is a reference too, so that a change of the whole costs one gain and no taps.
            placed = excerpt(still[None], -self._whole.start, self._signal.shape[2])
            references = np.vstack([radiated(self._signal, weights), placed])
            found = fit_drift(
                references, [*self._all_lags, range(1)], self._left(heard, still), self._inner, self._whole
            )
            change, left = (found - drift)[self._columns], self._left(heard, still + found)
            if not remaining or np.var(change) <= _SWAYS * np.var(left):
                break
            drift, steady = found, heard - found
            still, weights = self._still(steady, self._model(self._paths(steady[None])[0], thorough=True))
        return still, found, weights

    def _left(self, heard: np.ndarray, echo: np.ndarray) -> np.ndarray:
        """Return one antenna's residual at the times `_inner`."""
        return heard[self._columns] - echo[self._columns]


@kernel
def _strongest_lag(sent: np.ndarray, received: np.ndarray, earliest: int, lags: int, table: np.ndarray) -> int:
    """Return the column of `received`, one of `lags` from `earliest`, from which it is most like `sent`."""
    count, loudest, most = min(sent.shape[1], _DELAY_SEARCH), 0, 0.0
    for first in range(0, sent.shape[1] - count + 1, _DELAY_SEARCH // 2):  # a foreign waveform may start softly
        size = 0.0
        for q in range(len(sent)):
            for n in range(first, first + count, 8):
                size += abs(sent[q, n].real)
        if size > 2 * most:
            loudest, most = first, size
    size = table.shape[1]
    work, spectra = np.empty((2, size), np.complex64), np.empty((len(sent) + len(received), size), np.complex64)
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
    correlation, best = np.zeros(size, np.float32), EARLIEST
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


@kernel
def _shape(signal: np.ndarray, paths: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return split rows: the signals, each product through `paths`, the image in the receiver's mixer, and DC."""
    antennas, at = len(signal), first + paths.shape[1] // 2
    rows, columns = np.empty((antennas * (1 + PRODUCTS) + 2, 2, signal.shape[2])), signal.shape[2]
    heard, image = np.empty(columns, np.complex64), np.zeros(columns, np.complex64)
    strong, strongest = np.empty(paths.shape[1], np.complex128), np.zeros(antennas)
    unit = 1e-300  # the strongest path of all, which suits them to single precision
    for q in range(antennas):
        for tap in paths[q]:
            strongest[q], unit = max(strongest[q], abs(tap)), max(unit, abs(tap))
    for q in range(antennas):
        made = make_products(signal[q])
        for tap in range(len(strong)):  # the products are weak, so their weakest paths cannot be heard
            strong[tap] = paths[q, tap] * (1 / unit) if abs(paths[q, tap]) >= 3e-3 * strongest[q] else 0
        for n in range(columns):
            rows[q, 0, n], rows[q, 1, n] = signal[q, 0, n], signal[q, 1, n]
        for product in range(PRODUCTS):
            heard.fill(0)
            add_through(made[1 + product], strong, at, heard[first : first + count])
            _split(heard, unit, unit, rows[antennas + q * PRODUCTS + product])
        add_through(made[0], strong, at, image[first : first + count])
    _split(image, unit, -unit, rows[len(rows) - 2])
    rows[len(rows) - 1, 0].fill(1)
    rows[len(rows) - 1, 1].fill(0)
    return rows


@leaf_kernel
def _split(values: np.ndarray, real_gain: float, imag_gain: float, parts: np.ndarray) -> None:
    for n in range(len(values)):
        parts[0, n], parts[1, n] = values[n].real * real_gain, values[n].imag * imag_gain


def cancel(received: np.ndarray, origin: int, waveforms: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """Return `received`, which starts at `origin`, less each (start, waveform) and less DC. Missing samples stay 0."""
    received = np.ascontiguousarray(received, dtype=complex)
    residual = received.copy()
    for start, waveform in waveforms:
        _subtract(residual, waveform, start - origin)
    _remove_dc(residual, received)
    return residual


@kernel
def _subtract(samples: np.ndarray, waveform: np.ndarray, at: int) -> None:
    for m in range(len(samples)):
        row, part = samples[m, max(at, 0) :], waveform[m, max(-at, 0) :]
        for n in range(min(len(row), len(part))):
            row[n] -= part[n]


@kernel
def _remove_dc(samples: np.ndarray, received: np.ndarray) -> None:
    for m in range(len(samples)):
        real = imag = count = 0.0
        for n in range(samples.shape[1]):
            present = 1.0 * (abs(received[m, n].real) + abs(received[m, n].imag) > 0)
            real += present * samples[m, n].real
            imag += present * samples[m, n].imag
            count += present
        real, imag = real / max(count, 1), imag / max(count, 1)
        for n in range(samples.shape[1]):
            present = 1.0 * (abs(received[m, n].real) + abs(received[m, n].imag) > 0)
            samples[m, n] = complex(present * (samples[m, n].real - real), present * (samples[m, n].imag - imag))
