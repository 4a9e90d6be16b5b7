"""Each antenna's level, DC and clipping, gathered a piece at a time."""

import math
from typing import NamedTuple

import numpy as np

_PILE_UP = 1e-3  # the share of values at the extremes that marks clipping below full scale
_FEWEST_STEPS = 100  # a signal of fewer integer steps piles up at its extremes without any clipping


class AntennaLevel(NamedTuple):
    """Decibels are against full scale, which for floating point is a magnitude of 1. Silence is -inf."""

    level_db: float  # mean power, without DC
    peak_db: float  # the largest I or Q
    dc: complex
    clipped: float  # the share of I and Q values that rest on a rail
    is_real: bool  # I or Q never changes, though the other does


class Levels:
    """`quantum` is the step between the stored integers, or 0."""

    def __init__(self, channels: int, quantum: float = 0.0) -> None:
        self.samples = 0
        self._quantum = quantum
        # Each is (I and Q, channels). The sums are about the first sample, which keeps a strong DC out of them.
        self._first, self._sum, self._squares = np.zeros((3, 2, channels))
        # (highest and minus lowest, I and Q, channels), and how often each was reached
        self._extremes, self._reached = np.full((2, 2, channels), -np.inf), np.zeros((2, 2, channels))

    def add(self, samples: np.ndarray) -> None:
        """Take the next samples (channels, time), at least one."""
        values = np.empty((2, *samples.shape))
        values[0], values[1] = samples.real, samples.imag
        extremes = np.maximum(self._extremes, [values.max(axis=-1), -values.min(axis=-1)])
        self._reached[extremes > self._extremes] = 0
        self._extremes = extremes
        for reached, rail in zip(self._reached, (extremes[0], -extremes[1]), strict=True):
            reached += np.count_nonzero(values == rail[..., None], axis=-1)
        if not self.samples:
            self._first = values[..., 0].copy()
        values -= self._first[..., None]
        self._sum += values.sum(axis=-1)
        self._squares += np.einsum("pct,pct->pc", values, values)
        self.samples += samples.shape[1]

    def antennas(self) -> list[AntennaLevel]:
        count = max(self.samples, 1)
        mean = self._sum / count
        power = np.maximum(self._squares / count - mean**2, 0)
        peaks = np.maximum(self._extremes.max(axis=(0, 1)), 0)
        # Only an extreme as far out as the peak is a rail; 12-bit converters and scaled floats have theirs below 1.
        railed = (self._reached * (self._extremes > 0.9 * peaks)).sum(axis=(0, 1))
        at_full_scale = (peaks >= 1 - 1.5 * self._quantum) & (self._quantum > 0)
        piled_up = (railed >= max(2 * count * _PILE_UP, 32)) & (peaks > _FEWEST_STEPS * self._quantum)
        clipped = railed / (2 * count) * (at_full_scale | (piled_up & (power.min(axis=0) > 0)))
        return [
            AntennaLevel(
                level_db=decibels(power[:, k].sum()),
                peak_db=decibels(peaks[k] ** 2),
                dc=complex(*(self._first + mean)[:, k]),
                clipped=float(clipped[k]),
                is_real=bool(power[:, k].min() == 0 < power[:, k].max()),
            )
            for k in range(len(peaks))
        ]


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


LEVEL_COLUMNS = ("Antenna", "Level (dBFS)", "Peak (dBFS)", "DC", "DC (dB against level)", "Clipped")


def level_rows(antennas: list[AntennaLevel]) -> list[list[str]]:
    """Return the cells of a table under LEVEL_COLUMNS."""
    return [
        [
            str(k),
            f"{antenna.level_db:.1f}" if math.isfinite(antenna.level_db) else "silent",
            f"{antenna.peak_db:.1f}",
            f"{antenna.dc.real:.3g}{antenna.dc.imag:+.3g}j",
            f"{decibels(abs(antenna.dc) ** 2) - antenna.level_db:.1f}" if math.isfinite(antenna.level_db) else "",
            f"{antenna.clipped:.3%}" if antenna.clipped else "no",
        ]
        for k, antenna in enumerate(antennas)
    ]


def level_findings(antennas: list[AntennaLevel], quantum: float) -> list[str]:
    """Return what is wrong with these levels, and what to try."""

    def which(faulty: list[bool]) -> str:
        numbers = [str(k) for k, fault in enumerate(faulty) if fault]
        if len(numbers) == len(antennas) > 1:
            return "every antenna"
        return f"antenna{'s' * (len(numbers) > 1)} {', '.join(numbers)}" if numbers else ""

    findings, step_db = [], decibels(quantum**2)
    if silent := which([antenna.level_db == -math.inf for antenna in antennas]):
        findings.append(f"No energy on {silent}: the samples never change. Check the capture and its channels.")
    if clipped := which([antenna.clipped >= _PILE_UP for antenna in antennas]):
        worst = max(antenna.clipped for antenna in antennas)
        findings.append(f"Clipping on {clipped}: up to {worst:.1%} of the values. Record again with less gain.")
    if faint := which([-math.inf < antenna.level_db < step_db for antenna in antennas]):
        findings.append(f"The level on {faint} is below one step of the converter. Record again with more gain.")
    if real := which([antenna.is_real for antenna in antennas]):
        findings.append(f"The samples on {real} are real-valued: I or Q never changes. Record complex I/Q.")
    return findings
