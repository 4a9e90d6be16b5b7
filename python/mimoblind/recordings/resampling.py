"""Changing a stream's sample rate by any ratio, with no delay: output n is the signal at input time n * step."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..phy.compiled import empty, kernel
from .recording import piece_samples

# The filter is flat to 0.43 of the lower rate, and what would alias into that band is 75 dB down.
_REACH = 20  # samples of the lower rate, each side
_KAISER_BETA = 8.0
_FRACTIONS = 256  # tabulated in one sample of the lower rate; the weights between are interpolated


def resample(arrays: Iterable[np.ndarray], channels: int, step: float) -> Iterator[np.ndarray]:
    """Yield consecutive arrays (channels, time) at 1 / `step` of their rate: ceil(samples / step) in all."""
    taps = _windowed_sinc(max(step, 1.0))
    reach, most = taps.shape[1] // 2, piece_samples(channels)
    held = np.zeros((2 * channels, reach), np.float32)  # each channel's real row, then its imaginary row
    origin, made = -reach, 0  # the input sample in held's first column, and the outputs so far

    def advance(more: np.ndarray) -> Iterator[np.ndarray]:
        nonlocal held, origin, made
        kept = held.shape[1]
        joined = np.empty((2 * channels, kept + more.shape[1]), np.float32)
        joined[:, :kept], joined[::2, kept:], joined[1::2, kept:] = held, more.real, more.imag
        ready = max(math.ceil((origin + joined.shape[1] - reach - 1) / step), made)
        for first in range(made, max(ready, made + 1), most):
            output = np.empty((min(most, ready - first), 2 * channels), np.float32)
            _filter(joined, origin + reach - 1, first, step, taps, output)
            yield output.view(np.complex64).T
        spent = min(max(math.floor(ready * step) - reach - origin, 0), joined.shape[1])
        held, origin, made = joined[:, spent:], origin + spent, ready

    for samples in arrays:
        yield from advance(samples)
    yield from advance(np.zeros((channels, reach + 1), np.complex64))


def _windowed_sinc(width: float) -> np.ndarray:
    """Return the weights (fractions + 1, taps) of a sinc that is `width` input samples between its zeros."""
    reach = math.ceil(_REACH * width)
    time = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, math.ceil(_FRACTIONS / width) + 1)[:, None]
    weights = np.sinc(time / width) * np.i0(_KAISER_BETA * np.sqrt(1 - (time / reach) ** 2))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _filter(rows: np.ndarray, lead: int, first: int, step: float, taps: np.ndarray, output: np.ndarray) -> None:
    """Fill `output` (time, rows) from output sample `first`. An output at input time `lead` starts at column 0."""
    fractions = len(taps) - 1
    weights = empty(taps.shape[1], np.float32)
    for n in range(len(output)):
        time = (first + n) * step
        position = (time - np.floor(time)) * fractions
        row = np.uint64(min(int(position), fractions - 1))
        beyond = np.float32(position - row)
        for tap in range(len(weights)):
            weights[tap] = taps[row, tap] + beyond * (taps[row + np.uint64(1), tap] - taps[row, tap])
        start = np.uint64(int(time) - lead)
        for k in range(len(rows)):
            total = np.float32(0)
            for tap in range(len(weights)):
                total += weights[tap] * rows[k, start + np.uint64(tap)]
            output[n, k] = total
