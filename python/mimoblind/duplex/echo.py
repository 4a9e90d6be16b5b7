"""The self-interference of one burst, learnt from that burst alone.

A burst is too short for the Canceller's hundreds of coefficients. But the transmitter's products reach the
antenna by the same paths as its signal, so each needs only one weight once the paths are known.
"""

import numpy as np

from ..phy.compiled import kernel
from .regression import Basis, add_filtered, energy, excerpt, split
from .terms import HALF_REACH, HALF_TAPS, add_correlation, normalised

EARLIEST = 32  # samples by which the echo may precede the reference
_BEYOND_PREFIX = 4  # taps, for the tails of paths that fall between samples
_BEYOND_PATHS = 3  # taps, where the model is cut down to the paths found
_DELAY_SEARCH = 1024  # samples
_PRODUCTS = 9
_PRODUCT_LAGS = [range(-1, 2)] * 2 + [range(1)] * (_PRODUCTS - 2)  # the two strongest get memory


def echo_reach(prefix: int) -> int:
    """Return the number of taps each side of the strongest path."""
    return prefix + _BEYOND_PREFIX


class Echo:
    """How one stretch of a node's own signal was heard. It never changes, so threads may share it.

    `sent` (antennas, n) began at stream position `position`, and `received` (antennas, time) at `origin`.
    A received sample of exactly zero counts as missing. The result is `waveform`, from position `start`.
    """

    def __init__(
        self, sent: np.ndarray, position: int, received: np.ndarray, origin: int, prefix: int, max_delay: int
    ) -> None:
        reach, count = echo_reach(prefix), sent.shape[1]
        sent, received = np.array(sent, complex, order="C"), np.array(received, complex, order="C")
        self.sent, self.position = sent, position
        earliest = position - origin - EARLIEST
        self.start = origin + _strongest_lag(sent, received, earliest, EARLIEST + max_delay + 1) - reach
        self.stop = self.start + count + 2 * reach
        self._received = excerpt(received, self.start - origin, count + 2 * reach)

        # Times are columns of the padded signal: the waveform covers `_whole`, and is learnt from `_inner`,
        # which the bursts before and after cannot reach.
        margin = 2 * reach + HALF_REACH + 1
        self._level = np.sqrt(energy(sent) / sent.size)
        signal = split(excerpt(sent, -margin, count + 2 * margin) * (1 / self._level))
        self._whole = range(margin - reach, margin + count + reach)
        first, stop = _extent(self._received)
        inside = slice(max(first, 2 * reach), min(stop, count))
        self._columns = inside if inside.stop - inside.start > 4 * reach * len(sent) else slice(first, stop)
        self._inner = self._whole[self._columns]

        self._signal, self._lags = signal, range(-reach, reach + 1)
        self._linear = Basis(signal, [self._lags] * len(sent))
        self._linear_gram = self._linear.gram(self._inner)
        self._products = _products(signal, HALF_TAPS)
        paths = self._paths(self._received)
        self.taps = paths.reshape(len(received), len(sent), -1) / self._level  # tap 0 is at `start`
        self._models = [self._model(each, thorough=False) for each in paths]
        self.waveform = self._explain(self._received, self._models)

    @property
    def fitted(self) -> range:
        """The stream positions from which the echo was learnt."""
        return range(self.start, self.stop)[self._columns]

    def during(self, first: int, count: int) -> np.ndarray:
        """Return `count` samples of the waveform from stream position `first`, with zeros beyond its ends."""
        return excerpt(self.waveform, first - self.start, count)

    def refitted(self, received: np.ndarray, origin: int, thorough: bool = True) -> np.ndarray:
        """Return the waveform learnt afresh, with better samples in place of those first heard.

        `received` (antennas, time) starts at position `origin`, and has had other signals taken away.
        Unless `thorough`, the products keep the paths that were found with those signals present.
        """
        cleared = self._received.copy()
        part = received[:, max(self.start - origin, 0) : max(self.stop - origin, 0)]
        cleared[:, max(origin - self.start, 0) :][:, : part.shape[1]] = part
        missing = cleared == 0
        if missing.any():
            dc = np.sum(cleared - self.waveform, axis=1, keepdims=True, where=~missing)
            dc /= np.maximum(np.sum(~missing, axis=1, keepdims=True), 1)
            cleared = np.where(missing, self.waveform + dc, cleared)
        models = [self._model(each, thorough) for each in self._paths(cleared)] if thorough else self._models
        return self._explain(cleared, models)

    def _paths(self, received: np.ndarray) -> np.ndarray:
        return np.array(
            [self._linear.fit_sparse(row[self._columns], self._inner, self._linear_gram) for row in received]
        )

    def _model(self, paths: np.ndarray, thorough: bool) -> tuple[Basis, np.ndarray]:
        """Return one receive antenna's columns, and their Gram matrix. Unless `thorough`, taps far from
        `paths` are left out."""
        paths, lags = paths.reshape(len(self._signal), -1), self._lags
        if not thorough:
            first, stop = _extent(paths)
            lags = lags[max(first - _BEYOND_PATHS, 0) : stop + _BEYOND_PATHS]
        rows = _shape(self._signal, self._products, paths, self._whole.start, len(self._whole))
        basis = Basis(rows, [*[lags] * len(paths), *_PRODUCT_LAGS * len(paths), range(1), range(1)])
        return basis, basis.gram(self._inner)

    def _explain(self, received: np.ndarray, models: list[tuple[Basis, np.ndarray]]) -> np.ndarray:
        """Return the echo in `received`, without DC."""
        waveform = np.empty_like(received)
        for row, heard, (basis, gram) in zip(waveform, received, models, strict=True):
            weights = basis.fit_sparse(heard[self._columns], self._inner, gram)
            weights[-1] = 0
            row[:] = basis.combine(weights, self._whole)
        return waveform


@kernel
def _strongest_lag(sent: np.ndarray, received: np.ndarray, earliest: int, lags: int) -> int:
    """Return the column of `received`, one of `lags` from `earliest`, from which it is most like `sent`."""
    count, loudest, most = min(sent.shape[1], _DELAY_SEARCH), 0, 0.0
    for first in range(0, sent.shape[1] - count + 1, _DELAY_SEARCH // 2):  # a foreign waveform may start softly
        size = 0.0
        for q in range(len(sent)):
            for n in range(first, first + count, 8):
                size += abs(sent[q, n].real)
        if size > 2 * most:
            loudest, most = first, size
    ours = normalised(sent, loudest, count, True)
    heard = normalised(received, loudest + earliest, count + lags, True)
    correlation, best = np.zeros(lags, np.float32), EARLIEST
    for m in range(len(heard)):
        for q in range(len(ours)):
            add_correlation(heard[m], ours[q], 0, correlation)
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
def _products(signal: np.ndarray, half_taps: np.ndarray) -> np.ndarray:
    """Return what a transmitter makes of each split signal of unit power: (antennas, _PRODUCTS, 2, time)."""
    count, reach = signal.shape[2], len(half_taps) // 2
    products = np.zeros((len(signal), _PRODUCTS, 2, count))
    for q in range(len(signal)):
        real, imag, made = signal[q, 0], signal[q, 1], products[q]
        for n in range(count):
            made[0, 0, n], made[0, 1, n] = real[n], -imag[n]  # the image
        for n in range(count):
            gain = real[n] ** 2 + imag[n] ** 2 - 2
            made[1, 0, n], made[1, 1, n] = gain * real[n], gain * imag[n]  # third order
            made[2, 0, n], made[2, 1, n] = gain * real[n], -gain * imag[n]  # the image's
        for n in range(count):
            x, power = complex(real[n], imag[n]), real[n] ** 2 + imag[n] ** 2
            fifth, square, cube = x * ((power - 6) * power + 6), x * x, x * x * x
            made[3, 0, n], made[3, 1, n] = fifth.real, fifth.imag
            made[4, 0, n], made[4, 1, n] = cube.real, cube.imag
            made[5, 0, n], made[5, 1, n] = square.real, square.imag
            made[6, 0, n], made[6, 1, n] = square.real, -square.imag
            made[7, 0, n] = power
        # Third order again, formed between the samples and moved back: see terms.half_sample_later.
        between = np.zeros((2, count))
        add_filtered(signal[q], half_taps, 2 * reach, between, reach, count - 2 * reach)
        for n in range(count):
            gain = between[0, n] ** 2 + between[1, n] ** 2 - 2
            between[0, n] *= gain
            between[1, n] *= gain
        add_filtered(between, half_taps, 2 * reach - 1, made[8], reach, count - 2 * reach)
    return products


@kernel
def _shape(signal: np.ndarray, products: np.ndarray, paths: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return split rows: the signals, each product through `paths`, the image in the receiver's mixer, and DC."""
    antennas, at = len(signal), first + paths.shape[1] // 2
    rows = np.zeros((antennas * (1 + _PRODUCTS) + 2, 2, signal.shape[2]))
    image, dc = rows[len(rows) - 2], rows[len(rows) - 1]
    for q in range(antennas):
        strong, strongest = paths[q].copy(), 0.0
        for tap in range(len(strong)):
            strongest = max(strongest, abs(strong[tap]))
        for tap in range(len(strong)):  # the products are weak, so their weakest paths cannot be heard
            if abs(strong[tap]) < 3e-3 * strongest:
                strong[tap] = 0
        for n in range(signal.shape[2]):
            rows[q, 0, n], rows[q, 1, n] = signal[q, 0, n], signal[q, 1, n]
        for product in range(_PRODUCTS):
            add_filtered(products[q, product], strong, at, rows[antennas + q * _PRODUCTS + product], first, count)
        add_filtered(signal[q], strong, at, image, first, count)
    for n in range(signal.shape[2]):
        image[1, n], dc[0, n] = -image[1, n], 1.0
    return rows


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
