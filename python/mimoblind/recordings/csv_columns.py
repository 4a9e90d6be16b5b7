"""What the lines and columns of a table of samples mean."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..text import shown
from .recording import MAX_CHANNELS, Warn

_TIME = re.compile(r"(t|times?|timestamp|seconds|secs?)( (in )?(?P<unit>[mun]?)(s|secs?|seconds))?")
_INDEX = re.compile(r"(n|no|index|idx|row|sample( (number|index|no))?|unnamed 0)?")
_REAL, _IMAGINARY = re.compile(r"\b(i|re|real|in ?phase)\b"), re.compile(r"\b(q|im|imag|imaginary|quadrature)\b")
_POLAR = re.compile(r"\b(mag|magnitude|abs|phase|angle|dbm?)\b")
_SECONDS = {"m": 1e-3, "u": 1e-6, "n": 1e-9}


class Dialect(NamedTuple):
    """How a line is cut into numbers. Unless commas separate them, a comma is a decimal mark."""

    delimiter: str

    def cells(self, line: str) -> list[str]:
        """Return a line's cells, without empty ones at its end."""
        line = line.rstrip(f" \t\r\n{self.delimiter}")
        if '"' in line:
            with suppress(csv.Error):
                return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return line.split(None if self.delimiter == " " else self.delimiter) if line else []

    def number(self, cell: str) -> float | complex:
        """Read 0.5, 0,5, (1+2j) or MATLAB's 1+2i. Anything else is a ValueError."""
        cell = cell.strip().lower().replace("\N{MINUS SIGN}", "-")
        cell = cell if self.delimiter == "," else cell.replace(",", ".")
        if cell.rstrip(")").endswith(("i", "j")) and len(cell) > 1:
            return complex(re.sub(r"i(?=\)?$)", "j", cell).replace(" ", "").replace("+-", "-"))
        return float(cell)


def dialect_of(line: str) -> Dialect | None:
    """Return the dialect in which a line is a row of samples, if it is one."""
    for dialect in map(Dialect, ";\t, "):
        with suppress(ValueError):
            numbers = [dialect.number(cell) for cell in dialect.cells(line)]
            if len(numbers) > 1 or (numbers and isinstance(numbers[0], complex) and dialect.delimiter in line + ","):
                return dialect
    return None


def is_spoilt_row(cells: list[str], dialect: Dialect) -> bool:
    """Return whether a line above the first good row is more like samples than like a title or headings."""
    numeric = []
    for column, cell in enumerate(cells):
        with suppress(ValueError):
            dialect.number(cell)
            numeric.append(column)
    numbered_by_pandas = cells == ["", *map(str, range(len(cells) - 1))]
    return not numbered_by_pandas and (0 in numeric or len(numeric) > len(cells) / 2)


class Columns(NamedTuple):
    """Which columns hold what, counted from 0."""

    real: list[int]  # of each antenna: its I, or its complex samples
    imaginary: list[int]  # its Q, unless the samples are complex
    clock: int | None  # the time or the sample's number
    seconds: float | None  # in a unit of that column; None where it counts samples


def find_columns(file: str, headings: Sequence[str], rows: np.ndarray, warn: Warn) -> Columns:
    """Tell the columns apart by their headings, if there are any, and by the first rows (time, columns)."""
    names = [_words(heading) for heading in headings]
    clock, seconds = _clock(names, rows)
    rest = [k for k in range(rows.shape[1]) if k != clock]
    real = [k for k in rest if names and _REAL.search(names[k])]
    imaginary = [k for k in rest if names and _IMAGINARY.search(names[k])]
    if rows.dtype.kind == "c":
        real, imaginary = [k for k in rest if not (_rises(rows[:, k]) and not rows[:, k].imag.any())], []
    elif not real or len(real) != len(imaginary) or set(real) & set(imaginary):
        if len(rest) % 2 or any(names and _POLAR.search(names[k]) for k in rest):
            raise InputError(
                f"the {len(rest)} columns of samples in {file} are not pairs of I and Q, which a link needs. "
                "Save the complex baseband, and head its columns I and Q, or I0, Q0, I1, Q1."
            )
        real, imaginary = rest[::2], rest[1::2]
    if not 1 <= len(real) <= MAX_CHANNELS:
        raise InputError(
            f"{file} has columns for {len(real)} antennas, and 1 to {MAX_CHANNELS} are allowed. "
            "Save it with a line for each sample and columns for each antenna."
        )
    if unused := [shown(headings[k]) if names else str(k + 1) for k in rest if k not in real + imaginary]:
        warn(f"{file} has columns that are not I or Q, which are left out: {', '.join(unused[:8])}.")
    return Columns(real, imaginary, clock, seconds)


def _words(heading: str) -> str:
    """Return "rx 0 i" for "RX0_I", and "time us" for a time in microseconds."""
    heading = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", heading.lower())
    return " ".join(re.findall(r"[a-z]+|\d+", heading))


def _clock(names: list[str], rows: np.ndarray) -> tuple[int | None, float | None]:
    for column, name in enumerate(names):
        if time := _TIME.fullmatch(name):
            return column, _SECONDS.get(time["unit"], 1.0)
    first = rows[:, 0]
    if first.imag.any() or not _rises(first) or (names and (_REAL.search(names[0]) or _IMAGINARY.search(names[0]))):
        return None, None
    counts = np.median(np.diff(first.real)) == 1 or (names and _INDEX.fullmatch(names[0]))
    return 0, None if counts else 1.0


def _rises(column: np.ndarray) -> bool:
    """No signal goes only upwards for long."""
    return len(column) > 8 and bool(np.all(column.real[1:] >= column.real[:-1]) and column[-1].real > column[0].real)
