"""Each transmitter's carrier offset, delay and channel, from known waveforms that overlap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows
from ..phy.compiled import kernel
from ..settings import one_of
from .refinement import Fit, delay_table, newton_step, refine
from .settings import METHODS

MAX_WAVEFORMS = 64
MAX_ARRAY_SIZE = 1 << 23  # samples times (waveforms + antennas)
MAX_SEARCH_CELLS = 2e10  # delays x offsets x antennas x waveforms, over all passes: a few minutes
_BANK_SIZE = 1 << 20  # spectrum values correlated at a time
_DYNAMIC_RANGE = 1e-5  # a waveform this far below the strongest could be the model's own error


@dataclass(frozen=True, eq=False)
class Estimate:
    """The result of `estimate`. Where `detected` is False, the values describe the best peak in the noise."""

    offset: np.ndarray  # (K,) cycles a sample
    delay: np.ndarray  # (K,) samples
    channel: np.ndarray  # (M, K), with phases as at sample 0
    detected: np.ndarray  # (K,) bool
    offset_std: np.ndarray  # (K,) error bars: the Cramer-Rao bound at the estimate
    delay_std: np.ndarray  # (K,)
    channel_std: np.ndarray  # (M, K), not counting the rotation that the offset's error causes
    noise_var: np.ndarray  # (M,) of white noise with the density found in the waveforms' band
    dc: np.ndarray  # (M,); zero unless remove_dc


def estimate(
    received: ArrayLike,
    waveforms: ArrayLike,
    max_offset: float = 0.0,
    method: str = "joint",
    *,
    false_alarm: float = 1e-4,
    remove_dc: bool = False,
) -> Estimate:
    """Fit received[m, n] = sum_k channel[m, k] waveforms[k](n - delay[k]) exp(2j pi offset[k] n) + noise.

    Args:
        received: (M, samples).
        waveforms: (K, samples), any known signals. Every delay at which they fit is searched.
        max_offset: largest offset searched either way, in cycles a sample. With 0 the offsets are zero.
        method: "correlation" fits each waveform alone. "gsic" takes the strongest, cancels it and
            repeats. "joint" also refits all those taken after every pick.
        false_alarm: chance that an absent waveform is reported as detected.
        remove_dc: also fit a constant on each antenna.
    """
    one_of("method", method, METHODS)
    received = complex_rows("received", received)
    waveforms = complex_rows("waveforms", waveforms, "(transmitters, time)")
    spare = received.shape[1] - waveforms.shape[1]
    if spare < 0:
        raise InputError(
            f"the waveforms, shaped {waveforms.shape}, are longer than received, shaped {received.shape}. "
            "Give both with time along the last axis, and shorten the waveforms so that they fit."
        )
    estimator = Estimator(waveforms, received.shape, spare + 1, max_offset, false_alarm, remove_dc)
    return estimator(received, method)


class Estimator:
    """`estimate`, prepared for many arrays of one `shape`, over the delays 0 to `delays` - 1."""

    def __init__(
        self,
        waveforms: np.ndarray,
        shape: tuple[int, ...],
        delays: int,
        max_offset: float,
        false_alarm: float,
        remove_dc: bool,
    ) -> None:
        count, length = waveforms.shape
        antennas, samples = shape
        if not 0 <= max_offset <= 0.5:
            raise InputError(f"max_offset = {max_offset!r} is not allowed. Use 0 to 0.5 cycles a sample.")
        if not 0 < false_alarm < 1:
            raise InputError(f"false_alarm = {false_alarm!r} is not allowed. Use a chance between 0 and 1.")
        if not waveforms.any(axis=1).all():
            raise InputError("one of the waveforms is all zeros. Leave it out.")
        each_side = math.ceil(2 * max_offset * length)  # two offsets to a resolution cell
        self._offsets = np.linspace(-max_offset, max_offset, 2 * each_side + 1)
        self._size = scipy.fft.next_fast_len(max(samples, delays + length - 1))
        cells = self._size * len(self._offsets) * antennas * count * (count + 1) / 2
        if count > MAX_WAVEFORMS or samples * (count + antennas) > MAX_ARRAY_SIZE or cells > MAX_SEARCH_CELLS:
            raise InputError(
                f"the search is too large. The limits are {MAX_WAVEFORMS} waveforms, {MAX_ARRAY_SIZE} samples "
                f"in all rows, and {MAX_SEARCH_CELLS:.0e} cells (here {cells:.0e}). "
                "Give a shorter stretch, fewer waveforms or a smaller max_offset."
            )
        self._norms = np.linalg.norm(waveforms, axis=1)
        self._waveforms = waveforms / self._norms[:, None]
        self._table = delay_table(self._waveforms)
        self._delays, self._remove_dc = delays, remove_dc
        reach = min(max_offset + 0.5 / length, 0.5) if max_offset else 0.0
        self._limits = np.array([[-1.0, delays], [-reach, reach]])
        small = count * len(self._offsets) * self._size <= _BANK_SIZE
        self._kept_bank = [self._spectra(k, self._offsets) for k in range(count)] if small else None

        # The noise is measured on the independent samples in the waveforms' band that the fit leaves.
        self._band = np.mean(np.abs(scipy.fft.fft(self._waveforms, self._size)) ** 2, axis=0) / self._size
        independent = samples / self._size / np.sum(self._band**2)
        freedom = max(independent - count * (1 + 1 / antennas) - remove_dc, 1.0)
        self._noise_scale = independent / freedom / samples
        chance = false_alarm / (delays * len(self._offsets))
        share = scipy.special.betaincinv(antennas * freedom, antennas, chance)
        self._threshold = antennas * freedom * (1 - share) / share

    def __call__(self, received: np.ndarray, method: str) -> Estimate:
        """Estimate from `received` (M, samples), which is finite and complex128."""
        mean = received.mean(axis=1) if self._remove_dc else np.zeros(len(received))
        received = received - mean[:, None]
        scale = np.abs(received).max() or 1.0
        received /= scale

        count = len(self._waveforms)
        where = np.zeros((2, count))  # delays, offsets
        channel = np.zeros((len(received), count), dtype=complex)
        taken: list[int] = []
        residual = received
        for _ in range(count):
            remaining = [k for k in range(count) if k not in taken]
            pick, where[:, pick] = self._strongest(residual, remaining[:1] if method == "correlation" else remaining)
            taken = sorted([*taken, pick])
            rows = taken if method == "joint" else [pick]
            fit = self._refine(received if method == "joint" else residual, rows, where, move=True)
            channel[:, rows] = fit.channel
            if method != "correlation":
                residual = fit.residual
        if method != "joint":  # noise, error bars and detection are judged on a fit of all the channels
            fit = self._refine(received, taken, where, move=False)

        noise = self._noise(fit)
        spread = np.sqrt(np.abs(newton_step(fit.gram, count, noise, len(self._offsets) > 1).diagonal()))
        channel_var = noise[:, None] * np.abs(fit.gram.diagonal()[1 : 1 + count])
        detected = np.sum(np.abs(fit.channel) ** 2 / channel_var, axis=0) > self._threshold
        if method == "joint" and detected.any() and not detected.all():
            rows = list(np.flatnonzero(detected))
            fit = self._refine(received, rows, where, move=True)
            channel[:, rows] = fit.channel
        to_start = np.exp(-1j * np.pi * where[1] * received.shape[1])
        return Estimate(
            offset=where[1],
            delay=where[0],
            channel=channel * (to_start * scale / self._norms),
            detected=detected,
            offset_std=spread[count:],
            delay_std=spread[:count],
            channel_std=np.sqrt(channel_var) * (scale / self._norms),
            noise_var=noise * scale**2,
            dc=mean + fit.dc * scale,
        )

    def _refine(self, received: np.ndarray, rows: list[int], where: np.ndarray, move: bool) -> Fit:
        part = np.ascontiguousarray(where[:, rows])
        fit = refine(received, self._table, np.array(rows), part, self._limits, self._remove_dc, move)
        where[:, rows] = part
        return fit

    def _noise(self, fit: Fit) -> np.ndarray:
        measured = np.abs(scipy.fft.fft(fit.residual, self._size)) ** 2 @ self._band * self._noise_scale
        floor = _DYNAMIC_RANGE / self._threshold * np.max(np.abs(fit.channel), axis=1) ** 2
        return np.maximum(measured, floor + 1e-20)

    def _strongest(self, residual: np.ndarray, candidates: list[int]) -> tuple[int, tuple[float, float]]:
        """Return the waveform, and its (delay, offset) on the grid, that explains most of `residual`."""
        levelled = residual / (np.linalg.norm(residual, axis=1, keepdims=True) + 1e-12)
        spectrum = scipy.fft.fft(levelled.astype(np.complex64), self._size)
        best = (-1.0, 0, (0.0, 0.0))
        for k in candidates:
            for offsets, spectra in self._bank(k, len(residual)):
                correlation = scipy.fft.ifft(spectra[:, None] * spectrum, overwrite_x=True)
                power, row, delay = _peak(correlation, self._delays)
                best = max(best, (power, k, (delay, offsets[row])))
        return best[1:]

    def _bank(self, k: int, antennas: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if self._kept_bank:
            yield self._offsets, self._kept_bank[k]
            return
        rows = max(_BANK_SIZE // (self._size * antennas), 1)
        for first in range(0, len(self._offsets), rows):
            offsets = self._offsets[first : first + rows]
            yield offsets, self._spectra(k, offsets)

    def _spectra(self, k: int, offsets: np.ndarray) -> np.ndarray:
        """Return the conjugate spectra (offsets, size) of waveform k at evenly spaced offsets."""
        time = 2j * np.pi * np.arange(self._waveforms.shape[1])
        shifted = np.empty((len(offsets), len(time)), dtype=np.complex64)
        shifted[0] = self._waveforms[k] * np.exp(offsets[0] * time)
        shifted[1:] = np.exp((offsets[-1] - offsets[0]) / max(len(offsets) - 1, 1) * time)
        return scipy.fft.fft(np.cumprod(shifted, axis=0), self._size).conj()


@kernel
def _peak(correlation: np.ndarray, delays: int) -> tuple[float, int, int]:
    """Return the largest power summed over antennas in (offsets, antennas, delays), and its place."""
    best = (-1.0, 0, 0)
    for row in range(correlation.shape[0]):
        for delay in range(delays):
            power = 0.0
            for m in range(correlation.shape[1]):
                power += correlation[row, m, delay].real ** 2 + correlation[row, m, delay].imag ** 2
            if power > best[0]:
                best = (power, row, delay)
    return best
