"""The sample rate and centre frequency among the numbers that people store beside their samples."""

import math
import re
from collections.abc import Mapping

from .recording import MAX_SAMPLE_RATE, Warn

_NAMES = {
    "sample_rate": re.compile(r"fs|samp(le|ling)?(rate|freq(uency)?)|samplespersecond"),
    "frequency": re.compile(r"fc|(rf)?(center|centre|carrier|rx)freq(uency)?"),
}


def meaning_of(name: str) -> str | None:
    """Return "sample_rate" for a name such as Fs or "Sampling frequency (Hz)", "frequency" for fc, or else None."""
    letters = re.sub(r"[^a-z0-9]", "", name.rpartition("/")[2].lower()).removesuffix("hz")
    return next((meaning for meaning, pattern in _NAMES.items() if pattern.fullmatch(letters)), None)


def rate_and_frequency(file: str, numbers: Mapping[str, float], warn: Warn) -> dict[str, float]:
    """Return those of Recording's fields that `numbers` give. Of two that disagree, the first stands."""
    found: dict[str, float] = {}
    for name, number in numbers.items():
        meaning = meaning_of(name)
        if meaning is None or (meaning, number) == ("sample_rate", 1):  # a normalised rate says nothing
            continue
        if not (1 < number <= MAX_SAMPLE_RATE if meaning == "sample_rate" else math.isfinite(number)):
            warn(f"{file} has {name} = {number:.10g}, which is not possible and is not used.")
        elif not math.isclose(found.setdefault(meaning, number), number, rel_tol=1e-6):
            warn(
                f"{file} gives two values for its {meaning}: {found[meaning]:.10g} is used, not {name} = {number:.10g}."
            )
    return found
