"""What the front end has found, for people to read."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_MOST_KEPT = 16
_MEMORY = 32  # blocks over which a finding's figures are averaged
_SAME_TONE = 2e-3  # cycles per sample
_HIGHEST_DB = 200.0  # in a simulation without noise


class Sighting(NamedTuple):
    """One interferer in one block. Frequencies are in cycles per sample."""

    kind: str
    power: float  # per sample and antenna
    frequency: float = 0.0
    width: float = 0.0
    samples: int = 0  # how many it touched, if not the whole block


@dataclass(frozen=True, kw_only=True)
class Interferer:
    """Something on the air that is not the link's signal. `str` describes it."""

    kind: str  # "tone", "neighbour" (outside the band), "jammer" (inside it, from one direction) or "impulses"
    frequency_hz: float  # of its centre, from the receiver's; 0 for impulses
    bandwidth_hz: float  # 0 for a tone and for impulses
    level_db: float  # its power per antenna over that of the noise in the whole sampled band
    first_sample: int  # the stream position of the block in which it was first seen
    last_sample: int  # and the position after the latest such block
    samples: int  # that were treated; for impulses, those blanked

    def __str__(self) -> str:
        level, place = f"{self.level_db:.0f} dB", f"at {_hertz(self.frequency_hz, '+')}"
        if self.kind == "tone":
            return f"a tone {place}, {level}, removed"
        if self.kind == "impulses":
            return f"impulses on {self.samples} sample{'s' * (self.samples != 1)}, {level}, blanked"
        treatment = "filtered out" if self.kind == "neighbour" else "nulled"
        return f"a {self.kind} {place}, {_hertz(self.bandwidth_hz)} wide, {level}, {treatment}"

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain numbers, and the description as `text`."""
        fields = {key: round(value, 1) if isinstance(value, float) else value for key, value in vars(self).items()}
        return {**fields, "text": str(self)}


class _Finding(NamedTuple):
    """An Interferer's fields. One is made for every sighting, and this takes a fifth of the time."""

    kind: str
    frequency_hz: float
    bandwidth_hz: float
    level_db: float
    first_sample: int
    last_sample: int
    samples: int


class Findings:
    """Merges sightings into a short list. Any thread may read `interferers`."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._kept: tuple[_Finding, ...] = ()  # replaced whole

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        return tuple(Interferer(**finding._asdict()) for finding in self._kept)

    def go_on_from(self, other: "Findings") -> None:
        self._kept = other._kept

    def add(self, sightings: list[Sighting], noise: float, block: range) -> None:
        """Note what was seen in a block of stream positions, over noise of this power per sample."""
        kept, rate = list(self._kept), self._rate
        for kind, power, frequency, width, samples in sightings:
            level = min(10 * (math.log10(max(power, 1e-300)) - math.log10(max(noise, 1e-300))), _HIGHEST_DB)
            place = float(frequency * rate), float(width * rate)
            new = _Finding(kind, *place, level, block.start, block.stop, samples or len(block))
            for index, old in enumerate(kept):
                if old.kind == kind and _overlap(old, new, _SAME_TONE * rate):
                    kept[index] = old if old.last_sample == block.stop else _merged(old, new)
                    break
            else:
                if len(kept) == _MOST_KEPT:
                    kept.remove(min(kept, key=lambda each: each.last_sample))
                kept.append(new)
        self._kept = tuple(kept)


def extent(centres: np.ndarray, excess: np.ndarray) -> tuple[float, float]:
    """Return the centre and width of the flat spectrum with the same moments as `excess` at these frequencies."""
    shares = excess / excess.sum()
    centre = float(shares @ centres)
    return (centre + 0.5) % 1 - 0.5, math.sqrt(12 * shares @ (centres - centre) ** 2)


def _overlap(old: _Finding, new: _Finding, least_hz: float) -> bool:
    return abs(old.frequency_hz - new.frequency_hz) <= max(old.bandwidth_hz / 2, new.bandwidth_hz / 2, least_hz)


def _merged(old: _Finding, new: _Finding) -> _Finding:
    share = max(new.samples / (old.samples + new.samples), 1 / _MEMORY)
    return _Finding(
        old.kind,
        old.frequency_hz + share * (new.frequency_hz - old.frequency_hz),
        old.bandwidth_hz + share * (new.bandwidth_hz - old.bandwidth_hz),
        old.level_db + share * (new.level_db - old.level_db),
        old.first_sample,
        new.last_sample,
        old.samples + new.samples,
    )


def _hertz(value: float, sign: str = "") -> str:
    for size, unit in ((1e6, "MHz"), (1e3, "kHz")):
        if abs(value) >= 0.9995 * size:
            return f"{value / size:{sign}.{3 if unit == 'MHz' or abs(value) >= 99.5 * size else 2}g} {unit}"
    return f"{value:{sign}.0f} Hz"
