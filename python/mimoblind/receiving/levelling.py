"""Abrupt changes of power within a burst: a gain step is undone, and a much louder short stretch is erased."""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, kernel, zeros
from ..phy.rows import LANE_NUMBERS
from ..phy.simd import LANES, load

_BLOCK = 4  # symbols whose power is taken together
_PRICE = 40.0  # of a change, in variances of a block's log power
_LEAST_STEP = 1.7  # ratio of powers that is worth undoing
_LOUD = 2.5  # a short stretch so many times louder than both its neighbours is another system's packet
_LOUD_AT_AN_END = 6.0  # the same with one neighbour, where it may be a gain step
_SHORTEST_DIP = 6  # blocks; a shorter one may be the symbols' own doing
_EDGE, _SUDDEN = 8, 0.65  # blocks on each side of an edge, and the share of its change that they must show
_LEAST_JUMP = 0.35  # in log power
_MOST_BLOCKS = 512


class Levelled(NamedTuple):
    samples: np.ndarray  # at the level of the longest steady stretch, and zero where erased
    weights: np.ndarray  # (n,) float32


def level(samples: np.ndarray, core: slice, samples_per_symbol: int, weights: np.ndarray | None) -> Levelled | None:
    """Level `samples` (antennas, n), complex64 without DC, or return None if their power is steady.

    Every transmitter must be sending throughout the samples `core`. `weights` are the front end's.
    """
    parts = samples.view(np.float32)[:, 2 * core.start : 2 * core.stop]
    size = max(_BLOCK * samples_per_symbol, -(-parts.shape[1] // (2 * _MOST_BLOCKS)))
    count = parts.shape[1] // (2 * size)
    if count < 8:
        return None
    power = np.einsum("mn,mn->n", parts, parts)[: 2 * size * count].reshape(count, -1).sum(axis=1, dtype=float)
    # The floor keeps a run of weak symbols from looking like a step.
    logs = np.log(power + 0.25 * np.sort(power)[count // 2] + 1e-3 * power.mean() + 1e-300)
    edges = _abrupt(_change_points(logs), logs)
    if len(edges) == 2:
        return None
    lengths = np.diff(edges)
    levels = np.add.reduceat(power, edges[:-1]) / lengths
    usual = levels[lengths.argmax()] + 1e-300
    ratios = np.maximum(levels / usual, 1e-2)
    ratios[(lengths < _SHORTEST_DIP) & (ratios < 1)] = 1
    neighbours = np.maximum(np.r_[0, ratios[:-1]], np.r_[ratios[1:], 0])
    neighbours[[0, -1]] *= _LOUD_AT_AN_END / _LOUD
    loud = (lengths < count / 3) & ((ratios > _LOUD * np.maximum(neighbours, 1)) | (ratios > _LOUD_AT_AN_END))
    if max(ratios.max(), 1 / ratios.min()) < _LEAST_STEP:
        return None

    bounds = np.r_[0, core.start + size * edges[1:-1], samples.shape[1]]
    gain = np.repeat(ratios**-0.5, np.diff(bounds)).astype(np.float32)
    kept = np.ones(len(gain), dtype=np.float32) if weights is None else weights.copy()
    for first, stop in zip(bounds[:-1][loud], bounds[1:][loud], strict=True):
        erased = slice(max(first - size // 2, 0), stop + size // 2)
        gain[erased] = kept[erased] = 0
    return Levelled(samples * gain, kept)


def _abrupt(edges: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Leave out the edges at which the log power changes only gradually, as it does in fading."""
    kept = [0]
    for first, edge, stop in zip(edges, edges[1:], edges[2:], strict=False):
        jump = logs[edge : min(edge + _EDGE, stop)].mean() - logs[max(edge - _EDGE, first) : edge].mean()
        change = logs[edge:stop].mean() - logs[first:edge].mean()
        if jump * change >= _SUDDEN * change**2 and abs(jump) > _LEAST_JUMP:
            kept.append(edge)
    return np.array([*kept, edges[-1]])


@kernel
def _change_points(values: np.ndarray) -> np.ndarray:
    """Return the edges, from 0 to the length, of the steady stretches that explain `values` best for their price."""
    count = len(values)
    middle = scatter = 0.0
    for n in range(count):
        middle += values[n] / count
        scatter += abs(values[n] - values[max(n - 1, 0)]) / count
    total, gain = zeros(count + LANES, np.float32), zeros(count + LANES, np.float32)
    for n in range(count):
        total[n + 1] = total[n] + (values[n] - middle)
    price, previous, lanes = (
        _PRICE * (0.8 * scatter**2 + 1e-4),
        zeros(count + 1, np.int64),
        empty(LANES, np.float32),
    )
    for stop in range(1, count + 1):
        best = np.float32(-1e30)
        for first in range(0, stop, LANES):
            summed = total[stop] - load(total, first)
            trials = load(gain, first) + summed * summed / simd.maximum(stop - first - load(LANE_NUMBERS, 0), 1)
            if simd.exceeds(trials, best):
                simd.store(lanes, 0, trials)
                for lane in range(min(LANES, stop - first)):
                    if lanes[lane] > best:
                        best, previous[stop] = lanes[lane], first + lane
        gain[stop] = best - price
    edges, found = empty(count + 1, np.int64), count
    edges[found] = count
    while edges[found]:
        found -= 1
        edges[found] = previous[edges[found + 1]]
    return edges[found:]
