"""Samples as text, a line each: CSV and its kin. They are converted once, into a temporary file."""

import codecs
import io
import os
import re
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..outputs import write_all, writing
from ..quantities import parse_number, size_text
from ..text import encoding_of, shown
from .csv_columns import Columns, Dialect, dialect_of, find_columns
from .named_numbers import meaning_of, rate_and_frequency
from .recording import MAX_SAMPLE_RATE, Recording, Warn
from .sample_types import SampleType
from .storage import HEAD_BYTES, Hints, Run, Source, lost_between, stored_recording

MAX_TEXT_BYTES = 1 << 30
_MOST_LINE_BYTES = 1 << 16
_MOST_HEADER_LINES = 1000
_BLOCK_CELLS = 1 << 15
_MOST_JUMPS = 10_000  # in a column of times
_SETTING = re.compile(r"""[#%\s"']*([^=:,;\t"]{1,40})["']?\s*[=:,;\t]\s*"?([^;\t"]{1,40}?)["\s,;]*""")

Line = tuple[int, str]  # with its number, from 1


def is_text(head: bytes) -> bool:
    """Samples stored as binary numbers hold control characters, or else no line ends."""
    text = head.decode(encoding_of(head), "ignore").rstrip("\x1a")
    return bool(re.search(r"\d", text) and re.search(r"[\r\n]|[,;].*\d[,;]", text)) and not re.search(
        r"[\x00-\x08\x0e-\x1f\x7f]", text
    )


def open_csv(path: Path, source: Source, hints: Hints) -> Recording:
    if source.size > MAX_TEXT_BYTES:
        raise InputError(
            f"{source.name} is text, and is piped or over the limit of {size_text(MAX_TEXT_BYTES)}. "
            "Give a smaller file, or save the samples as cf32."
        )
    lines = _lines(source)
    header, first, dialect = _header(source.name, lines)
    width = len(dialect.cells(first[1]))
    blocks = _blocks(source.name, chain([first], lines), dialect, width, hints.warn)
    rows = next(blocks)
    columns = find_columns(source.name, _headings(header, dialect, width), rows, hints.warn)
    spool, clock = _Spool(), _Clock()
    with writing(f"a temporary copy of {source.name} in {tempfile.gettempdir()} (set by TMPDIR)"):
        for block in chain([rows], blocks):
            if columns.imaginary and block.dtype.kind == "c":
                raise InputError(f"{source.name} mixes columns of I and Q with complex numbers. Save it in one way.")
            spool.append(_samples(block, columns))
            if columns.clock is not None:
                clock.add(block[:, columns.clock].real)

    frame = 8 * len(columns.real)
    gaps, step = clock.gaps_and_step(source.name, hints.warn)
    edges = [(0, 0), *gaps, (spool.size // frame, 0)]
    runs = [Run(start * frame, (stop - start) * frame, lost) for (start, lost), (stop, _) in pairwise(edges)]
    numbers = _settings(header)
    if step and columns.seconds and (rate := 1 / step / columns.seconds) <= MAX_SAMPLE_RATE:
        numbers["its column of times/sample_rate"] = clock.rounded(rate)
    fields: dict[str, Any] = rate_and_frequency(source.name, numbers, hints.warn)
    converted = Source(source.name, lambda: nullcontext(_SpoolReader(spool)), spool.size)
    kind, channels = SampleType.of(np.dtype(np.float32)), len(columns.real)
    return stored_recording(converted, kind, channels, runs, hints.warn, files=(path,), format="CSV", **fields)


def _lines(source: Source) -> Iterator[Line]:
    """Yield the lines that are not blank, each with its line end if it has one."""
    decoder = codecs.getincrementaldecoder(encoding_of(source.read(0, 4)))("replace")
    newlines, rest, number = io.IncrementalNewlineDecoder(decoder, translate=True), "", 0
    for offset in range(0, source.size, HEAD_BYTES):
        text = newlines.decode(source.read(offset, HEAD_BYTES), offset + HEAD_BYTES >= source.size)
        *whole, rest = (rest + text).split("\n")
        if len(rest) > _MOST_LINE_BYTES:
            raise InputError(
                f"{source.name} has a line over the limit of {_MOST_LINE_BYTES} characters. "
                "Save it with a line for each sample and columns for each antenna."
            )
        yield from ((n, line + "\n") for n, line in enumerate(whole, number + 1) if line.strip(" \t,;"))
        number += len(whole)
    if rest.strip(" \t,;\x1a"):
        yield number + 1, rest


def _header(file: str, lines: Iterator[Line]) -> tuple[list[str], Line, Dialect]:
    """Return the lines above the samples, the first line of samples, and its dialect."""
    header: list[str] = []
    for line in islice(lines, _MOST_HEADER_LINES):
        if dialect := dialect_of(line[1]):
            return header, line, dialect
        header.append(line[1].rstrip())
    raise InputError(
        f"{file} is text, but no line of it is a sample. Write a line for each, as in 0.25,-0.5 or 0.25-0.5j. "
        "If it is not meant as text, give --format."
    )


def _headings(header: list[str], dialect: Dialect, width: int) -> list[str]:
    """Return the line that names the columns, which a line of units may follow."""
    fitting = [cells for line in header[-2:] if len(cells := dialect.cells(line.lstrip("#% "))) == width]
    fitting = [cells for cells in fitting if not any(re.fullmatch(r"\s*[-+]?[\d.]+\s*", cell) for cell in cells)]
    return [" ".join(cells) for cells in zip(*fitting, strict=True)]


def _settings(header: list[str]) -> dict[str, float]:
    """Return the rate and frequency in lines such as "# fs = 2 MHz"."""
    numbers: dict[str, float] = {}
    for line in header:
        if (match := _SETTING.fullmatch(line[:200])) and meaning_of(match[1]):
            with suppress(InputError):
                numbers[match[1].strip()] = parse_number(match[2], "Hz")
    return numbers


def _blocks(file: str, lines: Iterator[Line], dialect: Dialect, width: int, warn: Warn) -> Iterator[np.ndarray]:
    """Yield the numbers as (lines, width): complex if any of them is."""
    lines = (line for line in lines if line[1][0] not in "#%")
    while block := list(islice(lines, max(_BLOCK_CELLS // width, 16))):
        rows = [dialect.cells(text) for _, text in block]
        if all(len(row) == width for row in rows):
            try:
                yield np.array(rows, float)
                continue
            except ValueError:  # decimal commas, complex numbers or a mistake
                pass
        numbers = []
        for (number, text), row in zip(block, rows, strict=True):
            with suppress(ValueError):
                if len(row) == width:
                    numbers.append([dialect.number(cell) for cell in row])
                    continue
            if text.endswith("\n"):
                raise InputError(
                    f"{file}, line {number}: {shown(text.strip())} is not {width} numbers, as the lines before it are. "
                    "Correct or remove that line."
                )
            warn(f"{file} is cut off; its incomplete last line is left out.")
        if numbers:
            yield np.array(numbers)


def _samples(block: np.ndarray, columns: Columns) -> np.ndarray:
    """Return (time, antennas), complex64."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = block[:, columns.real].astype(np.complex64)
        if columns.imaginary:
            samples.imag = block[:, columns.imaginary]
    return samples


class _Clock:
    """Follows a column of times or of sample numbers."""

    def __init__(self) -> None:
        self._count, self._last, self._usual_step = 0, 0.0, 0.0
        self._steady = 0.0  # the sum of the steps that are no jump
        self._jitter = 0.0  # of those steps, which shows how the times were rounded
        self._jumps: list[tuple[int, float]] = []  # position and step

    def add(self, times: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            steps = np.diff(times, prepend=self._last)[not self._count :]
            if not self._count and len(steps):
                self._usual_step = float(np.median(steps))
            errors = np.abs(steps - self._usual_step)
            steady = errors < 0.5 * self._usual_step
            self._steady += float(steps[steady].sum())
        self._jitter = max(self._jitter, float(errors[steady].max(initial=0)))
        jumps = np.flatnonzero(~steady)[: _MOST_JUMPS - len(self._jumps)]
        self._jumps += [(max(self._count, 1) + int(n), float(steps[n])) for n in jumps]
        self._count, self._last = self._count + len(times), float(times[-1])

    def gaps_and_step(self, file: str, warn: Warn) -> tuple[list[tuple[int, int]], float]:
        """Return each gap's position and lost samples, and the step between two samples or 0 if that is unknown."""
        if self._count < 2:
            return [], 0.0
        step = self._steady / max(self._count - 1 - len(self._jumps), 1)
        plausible = 1e-30 < step < 1e30 and all(abs(jump) < 1e30 for _, jump in self._jumps)
        if not plausible or len(self._jumps) >= min(1 + self._count / 20, _MOST_JUMPS):
            warn(f"the times in {file} are uneven or have too few digits, so they give no rate and show no gaps.")
            return [], 0.0
        return [(position, lost_between(1, jump / step, 0)) for position, jump in self._jumps], step

    def rounded(self, rate: float) -> float:
        """Return the roundest rate that the times allow."""
        uncertainty = rate * (1e-9 + self._jitter * (1 + len(self._jumps)) / self._steady)
        candidates = (float(f"{rate:.{digits}e}") for digits in range(12))
        return next((near for near in candidates if abs(near - rate) <= uncertainty), rate)


class _Spool:
    """A temporary file without a name, which goes when the recording does."""

    def __init__(self) -> None:
        self.file, self.size = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def append(self, samples: np.ndarray) -> None:
        write_all(self.file, samples.tobytes())
        self.size += samples.nbytes


class _SpoolReader:
    """Each reader has a position of its own."""

    def __init__(self, spool: _Spool) -> None:
        self._spool, self._position = spool, 0

    def seek(self, position: int) -> None:
        self._position = position

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._spool.file.fileno(), [buffer], self._position)
        self._position += count
        return count
