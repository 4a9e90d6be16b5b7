"""The self-interference of one burst, learnt from that burst alone.

A burst is too short for the Canceller's hundreds of coefficients. But the transmitter's products reach the
antenna by the same paths as its signal, so each needs only one weight once the paths are known.
"""

import numpy as np

from .regression import Basis, energy, excerpt, solve
from .terms import HALF_REACH, HALF_TAPS, halfway, squared_magnitude, strongest_lag

EARLIEST = 32  # samples by which the echo may precede the reference
_BEYOND_PREFIX = 4  # taps, for the tails of paths that fall between samples
_PASSES = 3
_PRODUCT_LAGS = [range(-1, 2)] * 2 + [range(1)] * 7  # for each of `_sources`; the two strongest get memory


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
        sent, received = sent.astype(complex), received.astype(complex)
        lags = range(position - origin - EARLIEST, position - origin + max_delay + 1)
        self.sent, self.position = sent, position
        self.start = origin + strongest_lag(sent, received, lags) - reach
        self.stop = self.start + count + 2 * reach
        self._received = excerpt(received, self.start - origin, count + 2 * reach)

        # Times are columns of the padded signal: the waveform covers `_whole`, and is learnt from `_inner`,
        # which the bursts before and after cannot reach.
        margin = 2 * reach + HALF_REACH + 1
        self._level = np.sqrt(energy(sent) / sent.size)
        signal = excerpt(sent, -margin, count + 2 * margin) / self._level
        self._whole = range(margin - reach, margin + count + reach)
        heard = np.flatnonzero(self._received.any(axis=0))
        first, stop = (heard[0], heard[-1] + 1) if len(heard) else (0, len(self._whole))
        inside = slice(max(first, 2 * reach), min(stop, count))
        self._columns = inside if inside.stop - inside.start > 4 * reach * len(sent) else slice(first, stop)
        self._inner = self._whole[self._columns]

        self._lags = range(-reach, reach + 1)
        linear = Basis(signal, [self._lags] * len(sent))
        targets = self._received[:, self._columns]
        paths = linear.fit(targets - targets.mean(axis=1, keepdims=True), self._inner, passes=2)
        self.taps = paths.reshape(len(received), len(sent), -1) / self._level  # tap 0 is at `start`
        sources = [_sources(row, self._lags) for row in signal]
        self._bases = [self._basis(signal, linear, sources, each) for each in paths]
        self._grams = [basis.gram(self._inner) for basis in self._bases]
        self.waveform = self._explain(self._received)

    def without(self, other: np.ndarray, origin: int) -> np.ndarray:
        """Return the waveform learnt afresh, given another signal that was heard from position `origin`."""
        other = excerpt(other, self.start - origin, len(self._whole))
        missing = self._received == 0
        cleared = np.where(missing, self.waveform, self._received - other)
        if missing.any():
            cleared += missing * np.mean(cleared - self.waveform, axis=1, keepdims=True)
        return self._explain(cleared)

    def _basis(self, signal: np.ndarray, linear: Basis, sources: list[list[Basis]], paths: np.ndarray) -> Basis:
        """Return one receive antenna's columns: the signal's taps, each product through those taps, and DC."""
        strong = np.where(squared_magnitude(paths) > 1e-5 * energy(paths), paths, 0).reshape(len(signal), -1)
        shaped = []
        for taps, (*products, between) in zip(strong, sources, strict=True):
            shaped += [product.combine(taps, self._whole) for product in products]
            shaped.append(between.combine(np.convolve(taps, HALF_TAPS), self._whole))
        shaped.append(linear.combine(strong, self._whole).conj())  # the image in the receiver's own mixer
        rows = np.zeros((len(signal) + len(shaped) + 1, signal.shape[1]), dtype=complex)
        rows[: len(signal)], rows[-1] = signal, 1
        rows[len(signal) : -1, self._whole.start : self._whole.stop] = shaped
        return Basis(rows, [*[self._lags] * len(signal), *_PRODUCT_LAGS * len(signal), range(1), range(1)])

    def _explain(self, received: np.ndarray) -> np.ndarray:
        """Return the echo in `received`, without DC."""
        waveform = np.empty_like(received)
        for m, (basis, gram) in enumerate(zip(self._bases, self._grams, strict=True)):
            target = received[m, self._columns] - received[m, self._columns].mean()
            weights = solve(gram, basis.correlate(target, self._inner), energy(target), len(target), _PASSES)
            weights[-1] = 0
            waveform[m] = basis.combine(weights, self._whole)
        return waveform


def _sources(x: np.ndarray, lags: range) -> list[Basis]:
    """Return the products of one antenna's signal, ready to be filtered. The last lies between the samples."""
    power, square, image, between = squared_magnitude(x), x * x, x.conj(), halfway(x)
    products = [image, x * (power - 2), x * ((power - 6) * power + 6), square * x, image * (power - 2)]
    products += [square, square.conj(), power]
    later = range(lags.start + 1 - HALF_REACH, lags.stop + HALF_REACH)
    cubic_between = between * (squared_magnitude(between) - 2)
    return [*(Basis([product], [lags]) for product in products), Basis([cubic_between], [later])]


def cancel(received: np.ndarray, origin: int, waveforms: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """Return `received`, which starts at `origin`, less each (start, waveform) and less DC. Missing samples stay 0."""
    residual, count = received.astype(complex), received.shape[1]
    for start, waveform in waveforms:
        residual -= excerpt(waveform, origin - start, count)
    present = received != 0
    residual *= present
    residual -= residual.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return residual * present
