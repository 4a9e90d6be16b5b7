"""What the front end has found, for people to read."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...phy.compiled import brief_kernel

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


class Findings:
    """Merges sightings into a short list. `interferers` is replaced whole, so any thread may read it."""

    def __init__(self, sample_rate: float) -> None:
        self.interferers: tuple[Interferer, ...] = ()
        self._rate = sample_rate

    def add(self, sighting: Sighting, noise: float, block: range) -> None:
        """Note what was seen in a block of stream positions, over noise of this power per sample."""
        level = 10 * (math.log10(max(sighting.power, 1e-300)) - math.log10(max(noise, 1e-300)))
        level, samples = min(level, _HIGHEST_DB), sighting.samples or len(block)
        frequency, width = float(sighting.frequency * self._rate), float(sighting.width * self._rate)
        kept, first, earlier = list(self.interferers), block.start, 0
        place = self._place_of(sighting.kind, frequency, width)
        if place is None:
            if len(kept) == _MOST_KEPT:
                kept.remove(min(kept, key=lambda each: each.last_sample))
            place = len(kept)
        elif (old := kept[place]).last_sample == block.stop:
            return
        else:
            first, earlier, share = old.first_sample, old.samples, max(samples / (old.samples + samples), 1 / _MEMORY)
            frequency = (1 - share) * old.frequency_hz + share * frequency
            width = (1 - share) * old.bandwidth_hz + share * width
            level = (1 - share) * old.level_db + share * level
        new = Interferer(
            kind=sighting.kind,
            frequency_hz=frequency,
            bandwidth_hz=width,
            level_db=level,
            first_sample=first,
            last_sample=block.stop,
            samples=earlier + samples,
        )
        self.interferers = (*kept[:place], new, *kept[place + 1 :])

    def _place_of(self, kind: str, frequency_hz: float, bandwidth_hz: float) -> int | None:
        """Return where the list has this interferer already."""
        reach = max(bandwidth_hz / 2, _SAME_TONE * self._rate)
        for place, old in enumerate(self.interferers):
            if old.kind == kind and abs(old.frequency_hz - frequency_hz) <= max(reach, old.bandwidth_hz / 2):
                return place
        return None


@brief_kernel
def extent(density: np.ndarray, lowest: float, step: float) -> tuple[float, float, float]:
    """Return the sum of a `density` whose bins lie `step` apart from the frequency `lowest` on, and the centre and
    width of the flat spectrum with the same moments."""
    total = first = second = 0.0
    for k in range(len(density)):
        total, first, second = total + density[k], first + density[k] * k, second + density[k] * k * k
    centre = first / total
    return total, (lowest + centre * step + 0.5) % 1 - 0.5, step * math.sqrt(12 * max(second / total - centre**2, 0.0))


def _hertz(value: float, sign: str = "") -> str:
    for size, unit in ((1e6, "MHz"), (1e3, "kHz")):
        if abs(value) >= 0.9995 * size:
            return f"{value / size:{sign}.{3 if unit == 'MHz' or abs(value) >= 99.5 * size else 2}g} {unit}"
    return f"{value:{sign}.0f} Hz"
