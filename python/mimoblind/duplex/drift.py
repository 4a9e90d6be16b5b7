"""The part of an echo that changes with time: reflectors that move, and hardware that warms up.

A moving path is a set of taps times a gain, and the gain is a carrier at the path's Doppler shift times a
polynomial. Paths are added one at a time, each at the peak of the residual's delay-Doppler map, and their gains
and taps are fitted in turn. A still echo shows no peak, so it is left as it is.

Times are columns of the reference signals, as in regression.Basis.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..phy.fourier import power_spectra, transform_size, twiddles
from .regression import Basis, energy

_SEGMENT = 8192  # most samples that share one set of paths
_BLOCK = 64  # samples summed before the map's transform, which reaches half a cycle per block either way
_PEAK = 16.0  # times the map's mean; noise reaches it in about one segment of a thousand
_STILL = 0.25  # cycles per segment, below which still taps are tried first
_MOST_PATHS = 6
_ORDERS = 12  # of a gain's polynomial: enough for two cycles per segment either side of its carrier
_MOST_ROUNDS = 4
_PROGRESS = 0.9  # share of the residual's energy below which a round must bring it, to earn another


class _Peak(NamedTuple):
    column: int
    cycles: float  # of Doppler in the segment
    is_line: bool  # it also stands above the other Dopplers at its own delay


def is_drifting(basis: Basis, residual: np.ndarray, span: range, lines_only: bool = False) -> bool:
    """Say whether `residual` (len(span),) holds a column of `basis`, at any Doppler. The columns have equal power.

    Distortion that a canceller's model lacks follows the signal's envelope, and so raises one delay at every Doppler.
    `lines_only` passes over that. It needs a long span, since a short one cannot resolve a line.
    """
    peaks = (_peak(basis, residual[columns], span[columns]) for columns in _segments(len(span)))
    return any(peak is not None and (peak.is_line or not lines_only) for peak in peaks)


def fit_drift(
    references: np.ndarray,
    lags: Sequence[range],
    residual: np.ndarray,
    span: range,
    whole: range,
    with_dc: bool = False,
) -> np.ndarray:
    """Return the drift (len(whole),) that a still model has left in one antenna's `residual` (len(span),).

    `references` (rows, time) are heard at `lags`, one range per row. `whole` may reach a little beyond `span`.
    The residual's DC counts as drift only `with_dc`.
    """
    earliest, latest = min(each.start for each in lags), max(each.stop for each in lags) - 1
    levels = np.sqrt([energy(row) / len(row) or 1.0 for row in references])
    pieces = []
    for columns in _segments(len(span)):
        fitted = span[columns]
        first = whole.start if fitted.start == span.start else fitted.start
        stop = whole.stop if fitted.stop == span.stop else fitted.stop
        origin = first - max(latest, 0)
        rows = references[:, origin : stop - min(earliest, 0)] / levels[:, None]
        segment = _Segment(rows, lags, range(fitted.start - origin, fitted.stop - origin))
        pieces.append(segment.fit(residual[columns], range(first - origin, stop - origin), with_dc))
    return np.concatenate(pieces)


class _Segment:
    """The moving paths of `rows` (references, time), learnt at the times `span`."""

    def __init__(self, rows: np.ndarray, lags: Sequence[range], span: range) -> None:
        self._span, self._sought = span, Basis(rows, lags)
        # The last column is DC, and for a path the transmitter's LO leakage.
        self._rows, self._lags = np.vstack([rows, np.ones(rows.shape[1])]), [*lags, range(1)]
        self._still = Basis(self._rows, self._lags)
        self._shapes: list[np.ndarray] = []  # for each path (_ORDERS, time), of which its gain is a sum
        self._taps: np.ndarray = np.zeros((1, self._still.columns), dtype=complex)  # still, and then by path
        self._moving = self._still  # the columns that all those taps weigh

    def fit(self, target: np.ndarray, whole: range, with_dc: bool) -> np.ndarray:
        """Return what the paths in `target` (len(span),) give at the times `whole`."""
        dc = target.mean()
        rest = target = target - dc
        for attempt in range(_MOST_PATHS):
            peak = _peak(self._sought, rest, self._span)
            if peak is None:
                break
            if attempt == 0 and abs(peak.cycles) < _STILL:
                rest = self._fit_taps(target, [])
                continue
            self._add_path(peak)
            for _ in range(_MOST_ROUNDS):
                before, rest = energy(rest), self._fit_taps(target, self._fit_gains(target))
                if energy(rest) > _PROGRESS * before:
                    break
            if not self._taps[-1].any():
                break
        self._taps[0, -1] = self._taps[0, -1] + dc if with_dc else 0
        return self._moving.combine(self._taps, whole)

    def _add_path(self, peak: _Peak) -> None:
        count = self._rows.shape[1]
        carrier = np.exp(2j * np.pi * math.trunc(peak.cycles) / len(self._span) * np.arange(count))
        self._shapes.append(_polynomials(count) * carrier)
        self._taps = np.vstack([self._taps, np.arange(self._still.columns) == peak.column])

    def _fit_gains(self, target: np.ndarray) -> list[np.ndarray]:
        """Return each path's gain (time,), given the taps."""
        span = self._span
        still, *paths = (self._still.combine(taps, span) for taps in self._taps)
        columns = [shapes[:, span.start : span.stop] * path for shapes, path in zip(self._shapes, paths, strict=True)]
        rows = np.vstack([*columns, *paths])
        basis, times = Basis(rows, [range(1)] * len(rows)), range(len(span))
        weights = basis.fit_sparse(target - still, times, basis.gram(times))[: -len(paths)].reshape(len(paths), -1)
        gains = [each @ shapes for each, shapes in zip(weights, self._shapes, strict=True)]
        # The still taps hold the means. Otherwise their columns and a path's are too alike to be chosen one by one.
        return [gain - gain[span.start : span.stop].mean() for gain in gains]

    def _fit_taps(self, target: np.ndarray, gains: list[np.ndarray]) -> np.ndarray:
        """Fit the taps, given each path's gain, and return what they leave of `target`."""
        rows = np.vstack([self._rows, *(gain * self._rows for gain in gains)])
        self._moving = Basis(rows, self._lags * len(self._taps))
        weights = self._moving.fit_sparse(target, self._span, self._moving.gram(self._span))
        self._taps = weights.reshape(self._taps.shape)
        rest = target - self._moving.combine(weights, self._span)
        return rest - rest.mean()


@lru_cache(maxsize=8)
def _segments(count: int) -> list[slice]:
    pieces = -(-count // _SEGMENT)
    return [slice(*ends) for ends in pairwise(count * n // max(pieces, 1) for n in range(pieces + 1))]


def _peak(basis: Basis, residual: np.ndarray, span: range) -> _Peak | None:
    """Return the peak of the delay-Doppler map, if it stands above noise and other signals."""
    sums = basis.correlate_blocks(residual, span, _BLOCK)
    size = transform_size(2 * sums.shape[1])  # for peaks between the bins
    powers, contrast = power_spectra(sums, twiddles(size))
    if contrast <= _PEAK:
        return None
    column, shift = divmod(int(powers.argmax()), size)
    # Signals with a pattern, such as a precoder gives, put all their chance correlation at some of the delays.
    if powers[column, shift] <= _PEAK * np.quantile(powers.mean(axis=1), 0.75):
        return None
    is_line = powers[column, shift] > _PEAK * np.median(powers[column]) / math.log(2)
    return _Peak(column, ((shift / size + 0.5) % 1 - 0.5) * len(span) / _BLOCK, bool(is_line))


@lru_cache(maxsize=8)
def _polynomials(count: int) -> np.ndarray:
    """Return Legendre's (_ORDERS, count)."""
    return np.ascontiguousarray(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ORDERS - 1).T)
