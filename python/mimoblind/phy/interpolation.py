"""Band-limited interpolation between samples."""

import numpy as np

from .compiled import kernel, zeros

REACH = 16  # samples each side; the error is below -75 dB up to 0.42 cycles per sample
_FRACTIONS = 1024


def _windowed_sinc() -> np.ndarray:
    time = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    window = np.i0(8 * np.sqrt(1 - (time / REACH) ** 2)) / np.i0(8)
    return (np.sinc(time) * window).astype(np.float32)


_TAPS = _windowed_sinc()


def interpolate(samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return `samples` (n,) at the fractional indices `times`, as complex64. They are zero beyond their ends."""
    padded = np.zeros((2, len(samples) + 4 * REACH), dtype=np.float32)
    padded[:, 2 * REACH : 2 * REACH + len(samples)] = samples.real, samples.imag
    return _interpolate(padded, np.asarray(times, dtype=float), _TAPS)


@kernel
def _interpolate(padded: np.ndarray, times: np.ndarray, taps: np.ndarray) -> np.ndarray:
    values = zeros(len(times), np.complex64)
    for n in range(len(times)):
        whole = np.floor(times[n])
        first = int(whole) + REACH + 1
        if 0 <= first <= padded.shape[1] - 2 * REACH:
            position = (times[n] - whole) * _FRACTIONS
            row = min(int(position), _FRACTIONS - 1)
            beyond = np.float32(position - row)
            real = imag = np.float32(0)
            for tap in range(taps.shape[1]):
                weight = taps[row, tap] + beyond * (taps[row + 1, tap] - taps[row, tap])
                real += weight * padded[0, np.uint64(first + tap)]
                imag += weight * padded[1, np.uint64(first + tap)]
            values[n] = complex(real, imag)
    return values
