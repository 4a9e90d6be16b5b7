"""Carrying a stretch of one transmitter's signal over its paths to the receive antennas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..phy.compiled import kernel, zeros
from ..phy.interpolation import REACH, interpolate
from .draws import Scene
from .fading import Waves, single_waves
from .motion import Motion
from .profiles import Paths

MAX_DRIFT = 512  # samples that a clock error can build up between the starts of two bursts
_KNOT_TRAVEL = 0.01  # wavelengths between exact gains; a straight line between them errs by less than -66 dB
_LONGEST_STEP = 4096  # samples between knots
_KNOTS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Emission:
    """What one transmitter radiates. Times are in samples from the start of the draw."""

    samples: np.ndarray  # (its antennas, time)
    first: int  # the time of the first column, by its own clock
    delay: float
    clock_error: float  # ppm

    def arrival(self, longest_path: float) -> np.ndarray:
        """Return the times at which any of it reaches the receiver."""
        ends = np.array([self.first, self.first + self.samples.shape[1] - 1])
        low, high = ends - self._drift(ends) + self.delay + [-REACH - 2, longest_path + REACH + 2]
        return np.arange(math.floor(low), math.ceil(high))

    def heard(self, times: np.ndarray, path_delays: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return (antennas * paths, times): each antenna's signal at the end of each path."""
        elapsed = times - self.delay
        source = elapsed + self._drift(elapsed) - self.first
        return np.array([interpolate(row, source - delay) for row in self.samples for delay in path_delays])

    def _drift(self, times: np.ndarray) -> np.ndarray:
        return np.clip(self.clock_error * 1e-6 * times, -MAX_DRIFT, MAX_DRIFT)


def through_paths(emission: Emission, scene: Scene, antennas: slice, earliest: int) -> tuple[int, np.ndarray]:
    """Return the time of the first sample that arrives, not before `earliest`, and (receive antennas, time).

    Each path is interpolated by itself, which is the quickest way for a few that hold still.
    """
    times = emission.arrival(scene.paths.delays.max())
    times = times[times >= earliest]
    gains = scene.draw.gains[:, antennas].reshape(len(scene.draw.gains), -1).astype(np.complex64)
    return int(times[0]) if len(times) else earliest, gains @ emission.heard(times, scene.paths.delays)


def through_taps(emission: Emission, scene: Scene, antennas: slice, earliest: int) -> tuple[int, np.ndarray]:
    """As `through_paths`, for paths that are many or that move."""
    times, waves = emission.arrival(0), (scene.waves or single_waves(scene.draw.gains)).sent_from(antennas)
    lag, received = fading_filter(
        emission.heard(times, [0]), scene.draw.start + int(times[0]), scene.paths, waves, scene.motion
    )
    begin = int(times[0]) + lag
    return max(begin, earliest), received[:, max(earliest - begin, 0) :]


def fading_filter(sent: np.ndarray, first: int, paths: Paths, waves: Waves, motion: Motion) -> tuple[int, np.ndarray]:
    """Pass `sent` (transmit antennas, time), which begins at sample `first`, through paths that may move.

    Return by how many samples the output begins later, and all of it as (receive antennas, time). The paths are
    folded into a sample-spaced filter. It is exact at knots, which are fixed to the stream so that cuts do not matter.
    """
    lag, weights = paths.as_taps
    padding = weights.shape[1] - 1
    signal = np.zeros((2, len(sent), sent.shape[1] + 2 * padding), dtype=np.float32)
    signal[:, :, padding : padding + sent.shape[1]] = sent.real, sent.imag
    count = sent.shape[1] + padding
    received = np.zeros((2, waves.amplitudes.shape[1], count), dtype=np.float32)
    step = max(int(min(_KNOT_TRAVEL / motion.doppler, _LONGEST_STEP)), 1) if motion.doppler else _LONGEST_STEP
    for column in range(-((first + lag - motion.anchor) % step), count, step * _KNOTS_AT_ONCE):
        knots = min(math.ceil((count - column) / step), _KNOTS_AT_ONCE) + 1
        gains = waves.gains(motion.travel_at(first + lag + column), motion.doppler * step, knots)
        taps = (gains.reshape(-1, len(weights)) @ weights).reshape(*gains.shape[:3], -1)
        _add_filtered(signal, taps, column, step, received)
    return lag, received[0] + 1j * received[1]


def prepare() -> None:
    """Compile the loops, so that no sample has to wait for that."""
    one = np.ones((1, 1, 1))
    fading_filter(one[0], 0, Paths(np.zeros(1), np.ones(1)), single_waves(one), Motion(0))


@kernel
def _add_filtered(signal: np.ndarray, taps: np.ndarray, column: int, step: int, received: np.ndarray) -> None:
    """Add `signal` (2, transmit, time + lags - 1) through `taps` (knots, receive, transmit, lags) to `received`
    (2, receive, time). The first axis of both is I and Q. Knot k is at column `column + k * step`."""
    lags = taps.shape[3]
    ramp = (np.arange(step) / step).astype(np.float32)
    for knot in range(len(taps) - 1):
        origin = column + knot * step
        low, high = max(origin, 0), min(origin + step, received.shape[2])
        along = ramp[low - origin :]
        for rx in range(taps.shape[1]):
            out_real, out_imag = zeros(max(high - low, 0), np.float32), zeros(max(high - low, 0), np.float32)
            for tx in range(taps.shape[2]):
                real, imag = signal[0, tx], signal[1, tx]
                for lag in range(lags):
                    tap = taps[knot, rx, tx, lag]
                    change = taps[knot + 1, rx, tx, lag] - tap
                    first = low + lags - 1 - lag
                    for n in range(len(out_real)):
                        tap_real, tap_imag = tap.real + along[n] * change.real, tap.imag + along[n] * change.imag
                        at = np.uint64(first + n)
                        out_real[n] += tap_real * real[at] - tap_imag * imag[at]
                        out_imag[n] += tap_real * imag[at] + tap_imag * real[at]
            for n in range(len(out_real)):
                received[0, rx, low + n] += out_real[n]
                received[1, rx, low + n] += out_imag[n]
