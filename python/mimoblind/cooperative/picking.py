"""The built-in methods' loop: pick the strongest waveform on a grid, fit it, and go on with what is left."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..phy.compiled import brief_kernel, empty, kernel, zeros
from .near_grid import strongest_near
from .refinement import judge, refine


def _picking_by(strongest: Callable[..., tuple[int, int, float]]) -> Callable[..., tuple]:
    def pick_in_turn(
        received: np.ndarray, grid: Any, model: tuple, test: tuple, remove_dc: bool, cancels: bool, refits: bool
    ) -> tuple:
        """Return the delays and offsets (2, K), their error bars, the channel, its error bars, whether each waveform
        is detected, the noise and DC.

        `model` is the table and limits that `refine` takes, and the waveforms' norms. `test` is what `judge` takes
        after a fit. A method `cancels` its picks before the next, and `refits` all of them after each, or not.
        """
        (samples, mean, scale), (table, limits, norms) = normalise(received, remove_dc), model
        count, residual = len(table), samples
        where, channel = zeros((2, count)), zeros((len(samples), count), np.complex128)
        is_taken, moves = zeros(count, np.bool_), count > 0  # for a literal True, numba would compile `refine` again
        for _ in range(count):
            left = np.nonzero(~is_taken)[0]
            pick, delay, offset = strongest(grid, residual if cancels else samples, left if cancels else left[:1])
            where[0, pick], where[1, pick], is_taken[pick] = delay, offset, True
            fitted = np.nonzero(is_taken)[0] if refits else np.full(1, pick)
            target = residual if cancels and not refits else samples
            residual, dc, gram = refine(target, table, fitted, where, channel, limits, remove_dc, moves)
        if not refits:  # noise, error bars and detection are judged on a fit of all the channels
            everyone, spare = np.nonzero(is_taken)[0], channel.copy()
            residual, dc, gram = refine(samples, table, everyone, where, spare, limits, remove_dc, not moves)

        noise, spread, channel_std, detected = judge(gram, residual, *test)
        heard = np.nonzero(detected)[0]
        if refits and 0 < len(heard) < count:
            dc = refine(samples, table, heard, where, channel, limits, remove_dc, moves)[1]
        restore_units((channel, channel_std, noise, dc), mean, scale, norms, where, samples.shape[1])
        return where, spread, channel, channel_std, detected, noise, dc

    return pick_in_turn


# The first takes a Grid or a NearGrid. The second takes a NearGrid's `tables`: it is quicker, but slow to compile.
pick_on_grid = _picking_by(lambda grid, residual, candidates: grid.strongest(residual, candidates))
pick_compiled = kernel(_picking_by(strongest_near))


@brief_kernel
def normalise(received: np.ndarray, remove_dc: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Return `received` less its mean, if asked, and scaled to a peak near 1; that mean; and the scale."""
    result, mean, scale = empty(received.shape, np.complex64), zeros(len(received), np.complex128), 1e-300
    for m in range(len(result)):
        row, dc = received[m], 0j
        for n in range(len(row) * remove_dc):
            dc += row[n] * (1 / len(row))
        for n in range(len(row)):
            scale = max(scale, abs(row[n].real - dc.real) + abs(row[n].imag - dc.imag))
        mean[m] = dc
    for m in range(len(result)):
        for n in range(result.shape[1]):
            result[m, n] = (received[m, n] - mean[m]) * (1 / scale)
    return result, mean, scale


@brief_kernel
def restore_units(
    fitted: tuple, mean: np.ndarray, scale: float, norms: np.ndarray, where: np.ndarray, samples: int
) -> None:
    """Undo `normalise` and the waveforms' `norms` in (channel, its error, noise, DC); count phases from sample 0."""
    channel, channel_std, noise, dc = fitted
    for m in range(len(channel)):
        noise[m], dc[m] = noise[m] * scale * scale, mean[m] + dc[m] * scale
        for k in range(len(norms)):
            channel[m, k] *= np.exp(-1j * np.pi * samples * where[1, k]) * (scale / norms[k])
            channel_std[m, k] *= scale / norms[k]
