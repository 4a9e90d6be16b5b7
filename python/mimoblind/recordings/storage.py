"""Streaming samples out of stored bytes: the part that every file format shares."""

import io
import lzma
import math
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..platforms import has_input
from .recording import ENDLESS, MAX_CHANNELS, RATE_TOLERANCE, Piece, Recording, Warn, mark_gaps, piece_samples
from .sample_types import SampleType

HEAD_BYTES = 1 << 16
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
_PIPE_WAIT = 0.1  # seconds, after which a pipe's reader passes on what it has


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user has said about the files, and where warnings go."""

    format: str | None
    interleaved: int | None
    array: str | None
    sample_rate: float | None
    warn: Warn


class Source(NamedTuple):
    """Bytes in a file, an archive or a pipe. `open` gives an object with `readinto` and a forward `seek`."""

    name: str
    open: Callable[[], AbstractContextManager[Any]]
    size: int  # ENDLESS for a pipe

    def read(self, offset: int, count: int) -> bytes:
        """Return `count` bytes, or fewer at the end."""
        buffer = bytearray(max(min(count, self.size - offset), 0))
        if not buffer:
            return b""
        try:
            with self.open() as file:
                file.seek(offset)
                return bytes(buffer[: file.readinto(buffer) or 0])
        except DAMAGE as error:
            raise InputError(f"cannot read {self.name}: {error}. Copy the file again.") from None


def file_source(path: Path) -> Source:
    """Return the bytes of a file, a named pipe or, for "-", standard input."""
    try:
        if str(path) == "-":
            if os.isatty(0):
                raise InputError("standard input is a terminal. Pipe samples into it, or give a file.")
            return _pipe_source("standard input", io.FileIO(0, closefd=False))
        if path.is_fifo():
            return _pipe_source(str(path), io.FileIO(path))
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a {'folder' if path.is_dir() else 'device'}. Give a recording's file.")
        with open(path, "rb") as file:
            return Source(str(path), lambda: open(path, "rb"), os.fstat(file.fileno()).st_size)
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path and its permissions.") from None


def _pipe_source(name: str, file: io.FileIO) -> Source:
    pipe = _Pipe(name, file)
    return Source(name, lambda: nullcontext(pipe), ENDLESS if len(pipe.head) == HEAD_BYTES else len(pipe.head))


class _Pipe:
    """A pipe whose first bytes can be read more than once, so that its format can be looked at."""

    def __init__(self, name: str, file: io.FileIO) -> None:
        self._name, self._file = name, file
        self.head = b""
        while len(self.head) < HEAD_BYTES and (more := file.read(HEAD_BYTES - len(self.head))):
            self.head += more
        self._position, self._taken = 0, len(self.head)

    def seek(self, position: int) -> None:
        self._position = position

    def readinto(self, buffer: Any) -> int | None:
        """Fill `buffer`, or as much as arrives without a pause. Return None if nothing did, and 0 at the end."""
        view = memoryview(buffer)
        known = self.head[self._position : self._position + len(view)]
        view[: len(known)], count = known, len(known)
        self._position += count
        while count < len(view):
            if self._position < self._taken:
                raise InputError(f"{self._name} can be read only once. Save it as a file first.")
            if not has_input(self._file, _PIPE_WAIT):
                return count or None
            if self._position > self._taken:
                arrived = len(self._file.read(min(self._position - self._taken, 1 << 20)))
            else:
                arrived = self._file.readinto(view[count:]) or 0
                count, self._position = count + arrived, self._position + arrived
            self._taken += arrived
            if not arrived:
                break
        return count


class Run(NamedTuple):
    """Samples that lie one after another in a source."""

    offset: int  # bytes
    size: int  # bytes
    lost: int = 0  # samples missing just before; negative if the clock stepped back
    frequency: float | None = None  # of the centre, Hz; None if as before


def read_frames(
    source: Source, runs: Sequence[Run], frame: int, first: int, most: int, warn: Warn
) -> Iterator[np.ndarray]:
    """Yield the bytes of whole frames of `frame` bytes, up to `most` frames at a time, from frame `first` on."""
    try:
        with source.open() as file:
            for run in runs:
                skipped = min(first, run.size // frame)
                first, left = first - skipped, run.size // frame - skipped
                spare: np.ndarray = np.empty(0, np.uint8)
                if left:
                    file.seek(run.offset + skipped * frame)
                while left:
                    raw = np.empty(min(left, most) * frame, np.uint8)
                    raw[: len(spare)] = spare
                    arrived = file.readinto(raw.data[len(spare) :])
                    if arrived == 0:
                        if len(spare) or source.size != ENDLESS:
                            warn(f"{source.name} is cut off; its incomplete end is left out.")
                        return
                    filled = len(spare) + (arrived or 0)
                    spare, left = raw[filled - filled % frame : filled], left - filled // frame
                    yield raw[: filled - len(spare)]
    except DAMAGE as error:
        warn(f"{source.name} is damaged, and is read only up to there: {error}.")


def without_invalid(arrays: Iterable[np.ndarray], name: str, warn: Warn) -> Iterator[np.ndarray]:
    """Put zero in place of NaN and infinity in contiguous complex64 arrays, and say so at the end."""
    invalid = 0
    try:
        for samples in arrays:
            numbers = samples.reshape(-1).view(np.float32)
            with np.errstate(all="ignore"):
                suspect = not np.isfinite(numbers @ numbers)  # one quick pass, and no temporary array
            if suspect:
                bad = ~np.isfinite(samples)
                samples[bad] = 0
                invalid += int(np.count_nonzero(bad))
            yield samples
    finally:
        if invalid:
            warn(f"{name} has {invalid} samples that are NaN or infinite; they count as zero.")


def stored_recording(
    source: Source, kind: SampleType, channels: int, runs: Sequence[Run], warn: Warn, **fields: Any
) -> Recording:
    """Return the recording whose interleaved channels lie in `runs`. `fields` are those of Recording."""
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{source.name} has {channels} channels. A recording has 1 to {MAX_CHANNELS}.")
    frame, piped = 2 * kind.dtype.itemsize * channels, source.size == ENDLESS
    present = [run._replace(size=max(min(run.size, source.size - run.offset), 0)) for run in runs]
    ends = list(accumulate(run.size // frame for run in present))
    if not ends or not ends[-1]:
        raise InputError(f"{source.name} holds no samples. Check that the capture ran.")
    if not piped and (absent := sum(run.size for run in runs) - sum(run.size for run in present)):
        warn(f"{source.name} is cut off: it is {absent} bytes shorter than described.")
    elif not piped and (spare := sum(run.size % frame for run in present)):
        warn(f"{source.name} is cut off inside a sample; its last {spare} bytes are left out.")
    later = [(at, run) for at, run in zip(ends, present[1:], strict=False) if 0 < at < ends[-1]]
    gaps = tuple((at, max(run.lost, 1)) for at, run in later if run.lost)
    if backwards := [at for at, run in later if run.lost < 0]:
        warn(
            f"the time in {source.name} steps back at sample {backwards[0]} ({len(backwards)} in all), so antennas "
            "cannot be aligned across it. Check that its sample rate is the true one, or give --sample-rate."
        )
    if tunings := [(at, run.frequency) for at, run in zip([0, *ends], runs, strict=False) if run.frequency is not None]:
        changes = (now for before, now in pairwise(tunings) if now[1] != before[1] and now[0] < ends[-1])
        fields |= {"frequency": tunings[0][1], "retunes": tuple(changes)}

    def pieces(first: int = 0) -> Iterator[Piece]:
        frames = read_frames(source, present, frame, first, piece_samples(channels), warn)
        arrays: Iterator[np.ndarray] = (kind.decode(raw).view(np.complex64).reshape(-1, channels) for raw in frames)
        if not kind.quantum:
            arrays = without_invalid(arrays, source.name, warn)
        return mark_gaps((samples.T for samples in arrays), gaps, first)

    fields.setdefault("sample_rate", None)
    length = 0 if piped else ends[-1]
    return Recording(
        channels=channels, length=length, pieces=pieces, gaps=gaps, piped=piped, quantum=kind.quantum, **fields
    )


def require_pairing(name: str, kind: SampleType, hints: Hints, pairs_up: bool = True) -> None:
    """Refuse data that is stored as real numbers, unless --format says that they are I and Q in turn."""
    if pairs_up and hints.format and SampleType.named(hints.format).dtype == kind.dtype:
        return
    remedy = f"If the numbers are I and Q in turn, give --format {kind}."
    pairs_up = pairs_up and _is_format(str(kind))
    raise InputError(
        f"{name} holds real-valued samples, and a link needs complex I/Q. "
        + (remedy if pairs_up else "Save the complex baseband samples.")
    )


def _is_format(name: str) -> bool:
    try:
        return bool(SampleType.named(name))
    except InputError:
        return False


def one_rate(name: str, stretches: Sequence[tuple[int, float | None]], hints: Hints) -> float | None:
    """Return the sample rate of a file that states one for each stretch (samples, rate), or the user's."""
    if hints.sample_rate is not None:
        return hints.sample_rate
    first, position = None, 0
    for samples, rate in stretches:
        first = first or rate
        if first and rate and not math.isclose(rate, first, rel_tol=RATE_TOLERANCE):
            raise InputError(
                f"{name} changes its sample rate from {first:.10g} to {rate:.10g} at sample {position}. Read one part "
                f"at a time: give --sample-rate {first:.10g} --stop {position / first:.10g}, "
                f"or --sample-rate {rate:.10g} --start {position / rate:.10g}."
            )
        position += samples
    return first


def lost_between(expected: float, found: float, tolerance: float) -> int:
    """Return the samples lost, given how many were stored and how many a clock counted, or -1 if it stepped back."""
    if abs(found - expected) <= tolerance:
        return 0
    return -1 if found < expected else max(round(min(found - expected, 1 << 44)), 1)
