"""Each transmitter's carrier offset, delay and channel, from known waveforms that overlap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows
from ..phy.fourier import transform_size, twiddles
from ..plugins.estimates import CheckedEstimate, checked_estimate
from ..plugins.registry import find_method
from ..receiving import observation
from .grid import Grid
from .near_grid import NearGrid
from .picking import normalise, pick_compiled, pick_on_grid, restore_units
from .refinement import delay_table, judge, refine

_RULES = ("joint", "gsic", "correlation")
MAX_WAVEFORMS = 64
MAX_ARRAY_SIZE = 1 << 23  # samples times (waveforms + antennas)
MAX_SEARCH_CELLS = 2e10  # delays x offsets x antennas x waveforms, over all passes: a few minutes


@dataclass(frozen=True, eq=False)
class Estimate:
    """The result of `estimate`. Where `detected` is False, the values describe the best peak in the noise."""

    offset: np.ndarray  # (K,) cycles per sample
    delay: np.ndarray  # (K,) samples
    channel: np.ndarray  # (M, K), with phases as at sample 0
    detected: np.ndarray  # (K,) bool
    offset_std: np.ndarray  # (K,) error bars: the Cramer-Rao bound at the estimate
    delay_std: np.ndarray  # (K,)
    channel_std: np.ndarray  # (M, K), not counting the rotation that the offset's error causes
    noise_var: np.ndarray  # (M,) of white noise with the density found in the waveforms' band
    dc: np.ndarray  # (M,); zero unless remove_dc


def sensor_snrs(found: Estimate, scale: float) -> list[float]:
    """Return each waveform's channel power over the noise, summed over the antennas, times `scale`."""
    snrs = [0.0] * len(found.offset)
    for gains, noise in zip(found.channel.tolist(), found.noise_var.tolist(), strict=True):  # lists are quicker here
        for k, gain in enumerate(gains):
            snrs[k] += scale * abs(gain) ** 2 / noise
    return snrs


@dataclass(frozen=True, eq=False)
class Observation(observation.Observation):
    """What a cooperative method is given: the sensors' overlapping training, with every sensor's own waveform.

    The model and the fields are those of `toolkit.Observation`. `received` may hold DC, and a sensor may be absent.
    """

    _prepared: "Estimator | None" = field(default=None, repr=False)


def search(heard: Observation, rule: str) -> Estimate:
    """The built-in methods, which differ in what they cancel and refit after each pick."""
    prepared = getattr(heard, "_prepared", None)
    if prepared is None or not prepared.suits(heard):
        waveforms = complex_rows("waveforms", heard.waveforms, "(transmitters, time)")
        limits = heard.received.shape, int(heard.max_delay) + 1, float(heard.max_offset)
        prepared = _estimator_for(waveforms.tobytes(), len(waveforms), *limits)
    return prepared.search(np.ascontiguousarray(heard.received, np.result_type(heard.received, np.complex64)), rule)


@lru_cache(maxsize=8)
def _estimator_for(waveforms: bytes, count: int, shape: tuple[int, ...], delays: int, max_offset: float) -> "Estimator":
    rows = np.frombuffer(waveforms, dtype=complex).reshape(count, -1)
    return Estimator(rows, shape, delays, max_offset, false_alarm=1e-4, remove_dc=False)


def estimate(
    received: ArrayLike,
    waveforms: ArrayLike,
    max_offset: float = 0.0,
    method: str = "joint",
    *,
    false_alarm: float = 1e-4,
    remove_dc: bool = False,
) -> Estimate:
    """Fit `received[m, n] = sum_k channel[m, k] waveforms[k](n - delay[k]) exp(2j pi offset[k] n) + noise`.

    Args:
        received: (M, samples).
        waveforms: (K, samples), any known signals. Every delay at which they fit is searched.
        max_offset: largest offset searched either way, in cycles per sample. With 0 the offsets are zero.
        method: "correlation" fits each waveform alone. "gsic" takes the strongest, cancels it and
            repeats. "joint" also refits all those taken after every pick. A plug-in's name will do too.
        false_alarm: chance that an absent waveform is reported as detected.
        remove_dc: also fit a constant on each antenna.
    """
    find_method("cooperative", method)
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


def prepare() -> None:
    """Run the compiled loops once. The last that a burst needs come first, since the caller may be at the others."""
    received = np.ones((1, 64), np.complex64)
    estimator = Estimator(np.ones((1, 32), complex), received.shape, 8, 0.01, 1e-4, remove_dc=False)
    judge(np.eye(5, dtype=complex), received, *estimator._test)
    estimator(received, "joint")


class Estimator:
    """`estimate`, prepared for many arrays of one `shape`, over the delays 0 to `delays` - 1.

    One that is `for_a_stream` is quicker still, and takes some seconds more to compile.
    """

    def __init__(
        self,
        waveforms: np.ndarray,
        shape: tuple[int, ...],
        delays: int,
        max_offset: float,
        false_alarm: float,
        remove_dc: bool,
        for_a_stream: bool = False,
    ) -> None:
        count, length = waveforms.shape
        antennas, samples = shape
        if not 0 <= max_offset <= 0.5:
            raise InputError(f"max_offset = {max_offset!r} is not allowed. Use 0 to 0.5 cycles per sample.")
        if not 0 < false_alarm < 1:
            raise InputError(f"false_alarm = {false_alarm!r} is not allowed. Use a chance between 0 and 1.")
        if not waveforms.any(axis=1).all():
            raise InputError("one of the waveforms is all zeros. Leave it out.")
        each_side = math.ceil(2 * max_offset * length)  # two offsets to a resolution cell
        self._offsets = np.linspace(-max_offset, max_offset, 2 * each_side + 1)
        size = 2 * scipy.fft.next_fast_len((max(samples, delays + length - 1) + 1) // 2)
        cells = size * len(self._offsets) * antennas * count * (count + 1) / 2
        if count > MAX_WAVEFORMS or samples * (count + antennas) > MAX_ARRAY_SIZE or cells > MAX_SEARCH_CELLS:
            raise InputError(
                f"the search is too large. The limits are {MAX_WAVEFORMS} waveforms, {MAX_ARRAY_SIZE} samples "
                f"in all rows, and {MAX_SEARCH_CELLS:.0e} cells (here {cells:.0e}). "
                "Give a shorter stretch, fewer waveforms or a smaller max_offset."
            )
        self._given = (waveforms, tuple(shape), max_offset, delays - 1)
        self._norms = np.linalg.norm(waveforms, axis=1)
        self._waveforms = waveforms / self._norms[:, None]
        self._table = delay_table(self._waveforms)
        self._remove_dc = remove_dc
        reach = min(max_offset + 0.5 / length, 0.5) if max_offset else 0.0
        self._limits = np.array([[-1.0, delays], [-reach, reach]])

        # The noise is measured on the independent samples in the waveforms' band that the fit leaves.
        bins = transform_size(samples)
        band = np.mean(np.abs(scipy.fft.fft(self._waveforms, bins)) ** 2, axis=0) / bins
        independent = samples / bins / np.sum(band**2)
        freedom = max(independent - count * (1 + 1 / antennas) - remove_dc, 1.0)
        # Narrow waveforms have wide correlation peaks, which every other delay suffices to find.
        step = 2 if band @ np.cos(2 * np.pi * scipy.fft.fftfreq(bins)) > 0.85 and delays > 1 else 1
        self._picking: tuple[Callable[..., tuple], Any]  # the loop, and its grid
        if NearGrid.suits(self._offsets, delays, step):
            near = NearGrid(self._waveforms, self._offsets, delays, step)
            self._picking = (pick_compiled, near.tables) if for_a_stream else (pick_on_grid, near)
        else:
            self._picking = pick_on_grid, Grid(self._waveforms, self._offsets, delays, step, size)
        band *= independent / freedom / samples
        chance = false_alarm / (4 * delays * len(self._offsets))  # refinement also finds the peaks between cells
        share = scipy.special.betaincinv(antennas * freedom, antennas, chance)
        threshold = antennas * freedom * (1 - share) / share
        self._model = self._table, self._limits, self._norms
        self._test = twiddles(bins), band, threshold, len(self._offsets) > 1

    def __call__(self, received: np.ndarray, method: str) -> Estimate:
        """Estimate from `received` (M, samples), which is finite, complex and contiguous."""
        if method in _RULES:  # the way round by the registry takes as long as the fit
            return self.search(received, method)
        estimator, (waveforms, _, max_offset, max_delay) = find_method("cooperative", method), self._given
        found = estimator(Observation(received, waveforms, max_offset, max_delay, self))
        shape: dict[str, int | None] = {"antennas": len(received), "transmitters": len(waveforms)}
        given = checked_estimate(estimator, found, shape, len(waveforms))
        if given is not None and given.delay is None:
            raise estimator.fault("returned no delay, which this scheme needs for each transmitter")
        return self._judged(received, given)

    def suits(self, heard: Observation) -> bool:
        """Say whether this was prepared for an observation's waveforms, shape and limits."""
        waveforms, *limits = self._given
        same = heard.waveforms is waveforms or np.array_equal(heard.waveforms, waveforms)
        return same and limits == [heard.received.shape, heard.max_offset, heard.max_delay]

    def search(self, received: np.ndarray, method: str) -> Estimate:
        """Run "joint", "gsic" or "correlation"."""
        pick, grid = self._picking
        where, spread, channel, channel_std, detected, noise, dc = pick(
            received, grid, self._model, self._test, self._remove_dc, method != "correlation", method == "joint"
        )
        return Estimate(where[1], where[0], channel, detected, spread[1], spread[0], channel_std, noise, dc)

    def _judged(self, received: np.ndarray, given: CheckedEstimate | None) -> Estimate:
        """Add the noise, DC, error bars and detection to a plug-in's estimate, from a fit at its delays and offsets."""
        received, mean, scale = normalise(received, self._remove_dc)
        count = len(self._waveforms)
        wanted, fitted = np.zeros((2, count)), np.zeros((len(received), count), dtype=complex)
        if given is not None:
            wanted[0], wanted[1] = given.delay, 0.0 if given.offset is None else given.offset
        where = np.clip(wanted, self._limits[:, :1], self._limits[:, 1:])
        residual, dc, gram = refine(
            received, self._table, np.arange(count), where, fitted, self._limits, self._remove_dc, False
        )
        noise, spread, channel_std, detected = judge(gram, residual, *self._test)
        restore_units((fitted, channel_std, noise, dc), mean, scale, self._norms, where, received.shape[1])
        channel = np.zeros_like(fitted) if given is None else np.ascontiguousarray(given.channel)
        if given is not None and given.detected is not None:
            detected = given.detected
        detected = detected & channel.any(axis=0) & (where[0] == wanted[0])
        return Estimate(where[1], where[0], channel, detected, spread[1], spread[0], channel_std, noise, dc)
