"""What the captures of a SigMF recording say about time: where samples were lost, and when it began."""

import re
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from itertools import zip_longest
from typing import NamedTuple

from .recording import Stamp, Warn
from .storage import Run, lost_between

_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))?(?:Z|([+-]\d\d):?(\d\d)?)?")
_SECONDS = re.compile(r"-?\d{1,20}(\.\d{1,18})?")


class Capture(NamedTuple):
    """A stretch of samples, with what the metadata says of its first."""

    start: int  # among the stored samples
    header_bytes: int
    global_index: int | None  # in the radio's stream, which also counts lost samples
    date: Stamp | None
    radio_time: Stamp | None
    frequency: float | None
    sample_rate: float | None  # early recordings have it here


def read_date(text: str) -> Stamp | None:
    """Return an ISO 8601 time. The library's parser drops digits that count at these rates."""
    if match := _DATE.fullmatch(text.strip().upper()):
        with suppress(ValueError, OverflowError):
            whole = datetime.fromisoformat(match[1] + f"{match[3] or '+00'}:{match[4] or '00'}").timestamp()
            digits = match[2] or ""
            return Stamp(int(whole) + Fraction(int(digits or 0), 10 ** len(digits)), 10.0 ** -len(digits))
    return None


def read_seconds(text: str) -> Stamp | None:
    return Stamp(Fraction(text)) if _SECONDS.fullmatch(text) else None


def capture_runs(
    name: str, captures: list[Capture], offset: int, frame: int, end: int, rate: float | None, warn: Warn
) -> list[Run]:
    """Return where each capture lies, and the samples lost before it by its global index or else its date.

    `offset` is core:offset, `frame` the bytes of a sample on all channels, and `end` the byte after the last.
    """
    runs: list[Run] = []
    headers = missing = 0
    # The latest capture with an index and the latest with a date, each at its sample with the lost ones counted
    counted = captures[0].start, _first_index(captures, offset)
    dated: tuple[int, Stamp] | None = None
    disputed = []
    for capture, following in zip_longest(captures, captures[1:]):
        position, by_date = capture.start + missing, None
        if capture.date and dated and rate:
            elapsed = float(capture.date.seconds - dated[1].seconds) * rate
            tolerance = max(capture.date.resolution, dated[1].resolution) * rate + 1
            by_date = lost_between(position - dated[0], elapsed, tolerance)
        lost = by_date or 0
        if capture.global_index is not None:
            lost = lost_between(position - counted[0], capture.global_index - counted[1], 0)
            if by_date is not None and abs(by_date - lost) > tolerance:
                disputed.append(capture.start)
        missing, headers = missing + max(lost, 0), headers + capture.header_bytes
        counted = counted if capture.global_index is None else (capture.start + missing, capture.global_index)
        dated = (capture.start + missing, capture.date) if capture.date else dated
        first = headers + frame * (capture.start if runs else 0)
        stop = max(end, first) if following is None else headers + frame * following.start
        runs.append(Run(first, stop - first, lost, capture.frequency))
    if rate is None and any(capture.date and capture.global_index is None for capture in captures[1:]):
        warn(f"{name} has time stamps but no sample rate, so any gaps go unseen. Give --sample-rate.")
    if disputed:
        warn(f"in {name}, core:datetime disagrees with core:global_index at sample {disputed[0]}. The index is used.")
    return runs


def start_stamps(captures: list[Capture], offset: int, rate: float | None) -> dict[str, Stamp]:
    """Return the time of the first stored sample by each clock, as Recording.stamps has it."""
    first = captures[0]
    before = first.start / Fraction(rate) if rate else 0  # the first capture need not begin at sample 0
    stamps = {"radio": first.radio_time, "utc": first.date}
    if rate:
        stamps["index"] = Stamp(_first_index(captures, offset) / Fraction(rate))
    return {clock: stamp._replace(seconds=stamp.seconds - before) for clock, stamp in stamps.items() if stamp}


def _first_index(captures: list[Capture], offset: int) -> int:
    """Without a global index, SigMF takes it to equal core:sample_start."""
    return captures[0].start + offset if captures[0].global_index is None else captures[0].global_index
