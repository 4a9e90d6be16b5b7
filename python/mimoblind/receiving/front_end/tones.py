"""Tone excision: each tone is estimated and subtracted, which takes less of the signal than a notch does."""

from dataclasses import dataclass

import numpy as np

from ...phy import simd
from ...phy.compiled import brief_kernel, empty, kernel
from ...phy.simd import LANES, load_padded
from .band import Band, in_double, in_single, power, ranked
from .envelope import fit_tone, follow_phase
from .findings import Sighting

_MOST_TONES = 6
_MOST_PIECES = 16  # of an envelope
_CONTRAST = 22.0  # of a tone's bin over the density around it, and over the signal's
_SURROUND = 48  # bins each side
_NEAR_DC = 2.0  # bins
_MOST_ROUNDS = 6  # of fitting a tone and DC in turn
_SWAYS = 0.01  # share of a tone's power, from which another one spoils its first fit
_NOISY = 10.0  # power of a tone over the density around it, from which its phase noise can matter
_BRIEF = 0.7  # share of the samples
_DOMINANT = 4.0  # energy of brief tones over what they leave


@dataclass(eq=False)
class _Tone:
    frequency: float  # cycles per sample
    surround: float  # density of the signal and noise around it, per antenna
    waveform: np.ndarray  # (antennas, n)
    power: float = 0.0  # per antenna, while it is on
    samples: int = 0  # for which it is

    def refit(self, residual: np.ndarray, pieces: int) -> None:
        """Estimate the tone again, and keep `residual` (antennas, n) free of it."""
        found = fit_tone(residual, self.frequency, self.surround, pieces, self.waveform)
        self.frequency, self.power, self.samples = found


class Excision:
    """The tones in `samples` (antennas, n) complex128, and what is left without them.

    DC is no tone, and stays. Where a tone is too near it to be told apart, both go, and the DC of the samples `at_rest`
    (antennas, any number) takes their place. An `earlier` excision of nearly the same samples spares the search.
    """

    def __init__(self, band: Band, samples: np.ndarray, at_rest: np.ndarray, earlier: "Excision | None" = None) -> None:
        self._band = band
        self._tones: list[_Tone] = []
        self._keeps_dc = True
        self._residual, self._dc, self._scale = in_single(samples)
        levels = None if earlier is None else self._resume(earlier)
        if levels is None:
            levels = self._search(at_rest)
        self._refine()
        strongest, unit = max((tone.power for tone in self._tones), default=0.0), self._scale**2
        heard = [tone for tone in self._tones if tone.power > 1e-3 * strongest]
        self.sightings = [Sighting("tone", tone.power * unit, tone.frequency) for tone in heard]
        self.samples = in_double(self._residual, self._dc, self._scale, 0, samples.shape[1]) if heard else samples
        self.levels = levels * unit  # of those samples

    def _search(self, at_rest: np.ndarray) -> np.ndarray:
        """Take out one tone after another, the strongest first. Return the levels of what is left."""
        band, tones, residual = self._band, self._tones, self._residual
        while len(tones) < _MOST_TONES:
            density, levels = band.density(residual)
            peak = _strongest_line(density, band.signal_level(levels))
            if peak is None:
                break
            tones.append(_Tone(*peak, np.zeros(residual.shape, np.complex64)))
            if self._keeps_dc and is_near_dc(peak[0], residual.shape[1]):
                residual += (self._dc / self._scale)[:, None]
                self._dc, self._keeps_dc = at_rest.sum(axis=1, dtype=complex) / max(at_rest.shape[1], 1), False
            _fit_newest(tones, residual, self._dc if self._keeps_dc else None, self._scale)
            if not tones[-1].power:
                break
        return levels

    def _resume(self, earlier: "Excision") -> np.ndarray | None:
        """Take out the `earlier` tones, and return the levels of what is left. If a line is left, change nothing."""
        if not (earlier._tones and earlier._keeps_dc):
            return None
        gain, residual, dc = np.float32(earlier._scale / self._scale), self._residual.copy(), self._dc.copy()
        waveforms = [tone.waveform * gain for tone in earlier._tones]
        for waveform in waveforms:
            residual -= waveform
        _take_mean(residual, dc, self._scale)
        density, levels = self._band.density(residual)
        if _strongest_line(density, signal := self._band.signal_level(levels)):
            return None
        self._residual, self._dc = residual, dc
        for tone, waveform in zip(earlier._tones, waveforms, strict=True):
            surround = _density_around(density, round((tone.frequency + 0.5) * len(density)), signal)
            self._tones.append(_Tone(tone.frequency, surround, waveform))
        return levels

    def _refine(self) -> None:
        """Give each tone its whole envelope and its phase noise, and put back those that are no tones."""
        for tone in self._tones:
            tone.refit(self._residual, _MOST_PIECES)
            if tone.power > _NOISY * tone.surround:  # its phase noise can then stand above the thermal noise
                follow_phase(self._residual, tone.surround, tone.waveform)
        for tone in _lines_of_a_packet(self._tones, self._residual):
            self._residual += tone.waveform
            self._tones.remove(tone)


def _fit_newest(tones: list[_Tone], residual: np.ndarray, dc: np.ndarray | None, scale: float) -> None:
    """Fit the last tone in turn with the others and `dc`, which it has misled until now.

    Each gets one break for now, or its envelope would follow the tones that are not found yet.
    """
    newest, count = tones[-1], residual.shape[1]
    frequency = newest.frequency
    for _ in range(_MOST_ROUNDS):
        newest.refit(residual, 2)
        if any(newest.power > _SWAYS * other.power for other in tones[:-1]):
            for tone in tones:
                tone.refit(residual, 2)
        leak = 0.0 if dc is None else _take_mean(residual, dc, scale)
        # The next fit errs by about the leak over the tone's distance from DC in radians.
        if leak**2 * count <= newest.surround * (frequency * count) ** 2:
            return


def is_near_dc(frequency: float, samples: int) -> bool:
    """Say whether a tone at so many cycles per sample cannot be told from DC in so many samples."""
    return abs(frequency) * samples < _NEAR_DC


def may_hold_tone(density: np.ndarray, signal: float) -> bool:
    """Say whether any bin stands high enough above the `signal`'s density."""
    return bool(density.max() > _CONTRAST * signal)


def _lines_of_a_packet(tones: list[_Tone], residual: np.ndarray) -> list[_Tone]:
    """Return the brief tones if they leave much behind while they are on, as the lines of a modulated signal do.

    Taking those out would gain little, and would hide the packet from the receiver, which can erase it whole.
    """
    brief = [tone for tone in tones if 0 < tone.samples < _BRIEF * residual.shape[1]]
    if not brief:
        return []
    removed = power(np.sum([tone.waveform for tone in brief], axis=0)).sum(axis=0)
    return brief if removed.sum() < _DOMINANT * power(residual[:, removed > 0]).sum() else []


def _strongest_line(density: np.ndarray, signal: float) -> tuple[float, float] | None:
    """Return the frequency of the strongest spectral line and the density around it, if there is one."""
    frequency, surround = _line_among(density, signal)
    return (frequency, surround) if surround >= 0 else None


@kernel
def _take_mean(residual: np.ndarray, dc: np.ndarray, scale: float) -> float:
    """Move each row's mean, times `scale`, into `dc` (antennas,), and return the largest magnitude."""
    largest = 0.0
    for m in range(len(residual)):
        summed = simd.splat(0j)
        for n in range(0, residual.shape[1], LANES):
            summed += load_padded(residual, (m, n))
        leak = np.complex64(simd.total(summed) * (1 / residual.shape[1]))
        for n in range(0, residual.shape[1], LANES):
            simd.store_within(residual, (m, n), load_padded(residual, (m, n)) - leak)
        dc[m], largest = dc[m] + leak * scale, max(largest, float(abs(leak)))
    return largest


@kernel
def _line_among(density: np.ndarray, signal: float) -> tuple[float, float]:
    """Return `_strongest_line`, with a density of -1 for none."""
    left, bins = density.copy(), len(density)
    for _ in range(3):  # a stronger hump may hide it
        peak, top = -1, _CONTRAST * signal
        for k in range(bins):
            if left[k] > top:
                peak, top = k, left[k]
        if peak < 0:
            break
        surround = _density_around(density, peak, signal)
        if top > _CONTRAST * surround:
            before, after = np.log(density[peak - 1] / top + 1e-6), np.log(density[(peak + 1) % bins] / top + 1e-6)
            shift = 0.5 * (after - before) / max(-before - after, abs(after - before), 1e-9)
            return (peak + shift) / bins - 0.5, surround
        for k in range(peak - _SURROUND, peak + _SURROUND + 1):
            left[k % bins] = 0.0
    return 0.0, -1.0


@brief_kernel
def _density_around(density: np.ndarray, peak: int, signal: float) -> float:
    """Return the density beside the bin `peak`, and at least the `signal`'s.

    The higher side counts, or the steep edge of a hump would pass for a line.
    """
    near = empty(2 * _SURROUND + 1)
    for k in range(len(near)):
        near[k] = density[(peak - _SURROUND + k) % len(density)]
    rank = len(near) * 0 + _SURROUND // 2 - 1  # for a literal, numba would compile `ranked` once more
    return max(1.3 * ranked(near[:_SURROUND], rank), 1.3 * ranked(near[-_SURROUND:], rank), signal)
