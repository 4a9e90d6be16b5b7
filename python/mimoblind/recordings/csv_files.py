"""Samples as text, a line each: CSV and its kin. They are converted once, into a temporary file."""

import codecs
import io
import re
import tempfile
import threading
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
from .csv_columns import Columns, Dialect, dialect_of, find_columns, is_spoilt_row
from .csv_times import TimeColumn
from .named_numbers import meaning_of, rate_and_frequency
from .recording import MAX_SAMPLE_RATE, Recording, Warn
from .sample_types import SampleType
from .storage import HEAD_BYTES, Hints, Run, Source, stored_recording

MAX_TEXT_BYTES = 1 << 30
_MOST_LINE_BYTES = 1 << 16
_MOST_HEADER_LINES = 1000
_BLOCK_CELLS = 1 << 15
_SETTING = re.compile(r"""[#%\s"']*([^=:,;\t"]{1,40})["']?\s*[=:,;\t]\s*"?([^;\t"]{1,40}?)["\s,;]*""")

Line = tuple[int, str]  # with its number, from 1


def is_text(head: bytes) -> bool:
    """Samples stored as binary numbers hold control characters, or else no line ends."""
    text = head.decode(encoding_of(head), "ignore").rstrip("\x1a")
    return bool(re.search(r"[\r\n]|[,;].*\d[,;]", text)) and not re.search(r"[\x00-\x08\x0e-\x1f\x7f]", text)


def open_csv(path: Path, source: Source, hints: Hints) -> Recording:
    if source.size > MAX_TEXT_BYTES:
        raise InputError(
            f"{source.name} is text, and is piped or over the limit of {size_text(MAX_TEXT_BYTES)}. "
            "Give the name of a file within the limit, or save the samples as cf32."
        )
    lines = _lines(source)
    header, first, dialect = _header(source.name, lines)
    width = len(dialect.cells(first[1]))
    blocks = _blocks(source.name, chain([first], lines), dialect, width, hints.warn)
    rows = next(blocks)
    columns = find_columns(source.name, _headings(header, dialect, width), rows, hints.warn)
    spool, clock = _Spool(), TimeColumn()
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
    above: list[Line] = []
    for line in islice(lines, _MOST_HEADER_LINES):
        if dialect := dialect_of(line[1]):
            width = len(dialect.cells(line[1]))
            for number, text in above:
                if text[0] not in "#%" and len(cells := dialect.cells(text)) == width and is_spoilt_row(cells, dialect):
                    raise _not_numbers(file, number, text, width)
            return [text.rstrip() for _, text in above], line, dialect
        above.append(line)
    raise InputError(
        f"{file} is text, but no line of it is a sample. Write a line for each, as in 0.25,-0.5 or 0.25-0.5j. "
        "Remove any columns of words. If it is not meant as text, give --format."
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
                raise _not_numbers(file, number, text, width)
            warn(f"{file} is cut off; its incomplete last line is left out.")
        if numbers:
            yield np.array(numbers)


def _not_numbers(file: str, number: int, text: str, width: int) -> InputError:
    return InputError(
        f"{file}, line {number}: {shown(text.strip())} is not {width} numbers, as the other lines are. "
        "Correct or remove that line."
    )


def _samples(block: np.ndarray, columns: Columns) -> np.ndarray:
    """Return (time, antennas), complex64."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = block[:, columns.real].astype(np.complex64)
        if columns.imaginary:
            samples.imag = block[:, columns.imaginary]
    return samples


class _Spool:
    """A temporary file without a name, which goes when the recording does."""

    def __init__(self) -> None:
        self.file, self.size = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
        self.lock = threading.Lock()  # for the file's one position
        weakref.finalize(self, self.file.close)

    def append(self, samples: np.ndarray) -> None:
        with self.lock:
            self.file.seek(self.size)
            write_all(self.file, samples.tobytes())
        self.size += samples.nbytes


class _SpoolReader:
    """Each reader has a position of its own."""

    def __init__(self, spool: _Spool) -> None:
        self._spool, self._position = spool, 0

    def seek(self, position: int) -> None:
        self._position = position

    def readinto(self, buffer: Any) -> int:
        with self._spool.lock:
            self._spool.file.seek(self._position)
            count = self._spool.file.readinto(buffer) or 0
        self._position += count
        return count
