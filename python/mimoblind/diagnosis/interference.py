"""Telling people what the front end found."""

from collections.abc import Iterable, Sequence

from ..receiving.front_end import Interferer

INTERFERER_COLUMNS = ("Found", "From (s)", "To (s)", "Samples treated")
_MOST_NAMED = 4


def strongest_first(interferers: Iterable[Interferer]) -> list[Interferer]:
    return sorted(interferers, key=lambda each: -each.level_db)


def interference_summary(interferers: Sequence[Interferer]) -> list[str]:
    """Return one sentence about them all, or none in clean air."""
    named = [str(each) for each in strongest_first(interferers)[:_MOST_NAMED]]
    named += [f"and {len(interferers) - len(named)} weaker"] * (len(interferers) > len(named))
    return [f"Interference, with its level over the noise: {'; '.join(named)}."] if named else []


def interferer_rows(interferers: Sequence[Interferer], sample_rate: float, start: float) -> list[list[str]]:
    """Return the cells under INTERFERER_COLUMNS. The receiver's first sample was `start` seconds into the recording."""
    rows = []
    for each in strongest_first(interferers):
        first, last = (start + sample / sample_rate for sample in (each.first_sample, each.last_sample))
        rows.append([str(each), f"{first:.3f}", f"{last:.3f}", str(each.samples)])
    return rows
