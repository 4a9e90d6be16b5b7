"""The grid of delays and offsets where the delay is nearly known, as after a search. It is quicker than FFTs.

The waveform is correlated in segments too short for an offset to turn much, and a small DFT joins them.
"""

import numpy as np

from ..phy.compiled import kernel, leaf_kernel

_LANES = 32  # delays, all worked on at once
_SEGMENT_TURN = 0.16  # most cycles within a segment: 0.4 dB lost at the largest offset
_SHORTEST_SEGMENT = 4  # samples


class NearGrid:
    """Stands in for a Grid where `suits` says so."""

    def __init__(self, waveforms: np.ndarray, offsets: np.ndarray, delays: int, step: int) -> None:
        self._waveforms, self._offsets, self._step = waveforms.astype(np.complex64), offsets, step
        self._lanes, length = (delays - 1) // step + 1, waveforms.shape[1]
        self._segment = min(int(_SEGMENT_TURN / max(offsets[-1], 1e-12)), length)
        self._steering = np.exp(2j * np.pi * np.outer(offsets, range(0, length, self._segment))).astype(np.complex64)

    @staticmethod
    def suits(offsets: np.ndarray, delays: int, step: int) -> bool:
        return delays <= _LANES * step and offsets[-1] * _SHORTEST_SEGMENT <= _SEGMENT_TURN and len(offsets) < 256

    def strongest(self, residual: np.ndarray, candidates: list[int]) -> tuple[int, int, float]:
        """Return the waveform, and its delay and offset on the grid, that explains most of `residual`."""
        k, lane, row = _strongest(
            residual, self._waveforms, np.array(candidates), self._steering, self._segment, self._step, self._lanes
        )
        return k, lane * self._step, self._offsets[row]


@leaf_kernel
def _add_products(total: np.ndarray, factors: np.ndarray, real: np.ndarray, imag: np.ndarray, stride: int) -> None:
    """Add conj(factors[i]) (real + j imag)[i * stride + lane] to `total`: _LANES real parts, then the imaginary."""
    for i in range(0, len(factors), 2):  # two at a time halve the traffic to `total`
        paired = i + 1 < len(factors)
        a, b = factors[i], factors[i + 1] if paired else np.complex64(0)
        x, y = real[i * stride :], imag[i * stride :]
        u, v = x[paired * stride :], y[paired * stride :]
        for lane in range(_LANES):
            total[lane] += a.real * x[lane] + a.imag * y[lane] + b.real * u[lane] + b.imag * v[lane]
            total[lane + _LANES] += a.real * y[lane] - a.imag * x[lane] + b.real * v[lane] - b.imag * u[lane]


@kernel
def _strongest(
    residual: np.ndarray,
    waveforms: np.ndarray,
    candidates: np.ndarray,
    steering: np.ndarray,
    segment: int,
    step: int,
    lanes: int,
) -> tuple[int, int, int]:
    """Return the waveform, lane and row of `steering` with the most power, each antenna taken at unit energy."""
    (antennas, count), length = residual.shape, waveforms.shape[1]
    phases = np.zeros((antennas, step, 2, max(count, length) // step + _LANES + 1), np.float32)
    for m in range(antennas):
        energy = 1e-24
        for n in range(count):
            energy += residual[m, n].real ** 2 + residual[m, n].imag ** 2
        for phase in range(step):
            for q, value in enumerate(residual[m, phase::step]):
                phases[m, phase, 0, q] = value.real * (1 / np.sqrt(energy))
                phases[m, phase, 1, q] = value.imag * (1 / np.sqrt(energy))

    sums, joined = np.empty((steering.shape[1], 2 * _LANES), np.float32), np.empty(2 * _LANES, np.float32)
    power, most, best = np.empty((len(steering), _LANES), np.float32), np.float32(-1), (0, 0, 0)
    for k in candidates:
        power.fill(0)
        for m in range(antennas):
            sums.fill(0)
            _correlate(phases[m], waveforms[k], segment, sums)
            for row in range(len(steering)):
                _join(sums, steering[row], joined, power[row])
        for row in range(len(steering)):
            for lane in range(lanes):
                if power[row, lane] > most:
                    most, best = power[row, lane], (k, lane, row)
    return best


@leaf_kernel
def _correlate(phases: np.ndarray, waveform: np.ndarray, segment: int, sums: np.ndarray) -> None:
    """Add to each row of `sums` the correlation with one segment of `waveform`."""
    step = len(phases)
    for index in range(len(sums)):
        for first in range(index * segment, index * segment + step):
            real, imag = phases[first % step, 0, first // step :], phases[first % step, 1, first // step :]
            _add_products(sums[index], waveform[first : (index + 1) * segment : step], real, imag, 1)


@kernel
def _join(sums: np.ndarray, steering: np.ndarray, joined: np.ndarray, power: np.ndarray) -> None:
    """Add to `power` that of the segments' sums, joined for one offset."""
    joined.fill(0)
    _add_products(joined, steering, sums.reshape(-1), sums.reshape(-1)[_LANES:], 2 * _LANES)
    for lane in range(_LANES):
        power[lane] += joined[lane] * joined[lane] + joined[lane + _LANES] * joined[lane + _LANES]
