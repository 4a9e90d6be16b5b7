"""The files of GNU Radio's File Meta Sink: segments of samples, each after a header of serialised PMTs."""

import io
import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from .pmt_format import MALFORMED, read_dictionary
from .recording import ENDLESS, MAX_SAMPLE_RATE, Recording, Stamp
from .sample_types import SampleType
from .storage import Hints, Run, Source, file_source, lost_between, one_rate, require_pairing, stored_recording

_HEADER_BYTES = 149  # before any extra dictionary
_MOST_EXTRA_BYTES = 1 << 16
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}  # by gr::blocks::gr_file_types
_UTC_SECONDS = 10**9  # a radio's time above this is a date, and not the time since its power-up


class _Segment(NamedTuple):
    run: Run
    time: tuple[int, float]  # whole and fractional seconds, as the header has them
    rate: float
    item: tuple[int, int, bool]  # its bytes, its type, and whether that is complex


def is_gnuradio_header(head: bytes) -> bool:
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:_HEADER_BYTES]


def detached_header(path: Path) -> Path | None:
    """Return the header file that belongs to a file of samples, if it has one."""
    header = Path(f"{path}.hdr")
    with suppress(OSError):  # the longer name may be too long
        if header.is_file() and is_gnuradio_header(file_source(header).read(0, _HEADER_BYTES)):
            return header
    return None


def open_gnuradio(path: Path, source: Source, hints: Hints) -> Recording:
    """Open a file whose headers are among its samples, or in PATH.hdr."""
    if source.size == ENDLESS:
        raise InputError(f"{source.name} is a GNU Radio metadata file, which cannot be piped. Give the file's name.")
    header_path = detached_header(path)
    segments = list(_segments(file_source(header_path) if header_path else None, source, hints))
    if not segments:
        raise InputError(f"{path} holds no samples, or its header is damaged. Check that the capture ran.")
    item_bytes, item_type, is_complex = segments[0].item
    if any(segment.item != segments[0].item for segment in segments):
        raise InputError(
            f"{path} changes its sample type part of the way through. "
            "Record it again, without stream tags named size, type or cplx."
        )
    kind = SampleType.of(_TYPES[item_type])
    if not is_complex:
        require_pairing(str(path), kind, hints)
    channels = max(item_bytes // (2 * kind.dtype.itemsize), 1)
    frame = 2 * kind.dtype.itemsize * channels
    # A rate of 1 is the sink's default.
    rate = one_rate(str(path), [(s.run.size // frame, s.rate if s.rate > 1 else None) for s in segments], hints)
    runs, start = _timed_runs(segments, frame, rate)
    if rate is None and any(_is_tagged(*pair) for pair in pairwise(segments)):
        hints.warn(f"{path} has time stamps but no sample rate, so any gaps go unseen. Give --sample-rate.")
    return stored_recording(
        source,
        kind,
        channels,
        runs,
        hints.warn,
        files=(header_path, path) if header_path else (path,),
        format=f"GNU Radio metadata file {kind}",
        sample_rate=rate,
        stamps={"radio": Stamp(start)} | ({"utc": Stamp(start)} if start > _UTC_SECONDS else {}),
    )


def _timed_runs(segments: list[_Segment], frame: int, rate: float | None) -> tuple[list[Run], Fraction]:
    """Return the segments with the samples lost before each, and the time of the first sample."""
    tagged = segments[0].time  # the latest time that a tag gave
    start, since, runs = tagged[0] + Fraction(tagged[1]), 0, [segments[0].run]
    for before, segment in pairwise(segments):
        since += before.run.size // frame
        lost = 0
        if rate and _is_tagged(before, segment):
            if tagged == (0, 0) and segment.time[0] > _UTC_SECONDS:  # the sink's default, until the first tag came
                start = segment.time[0] + Fraction(segment.time[1]) - since / Fraction(rate)
            else:
                lost = lost_between(since, _seconds(tagged, segment.time) * rate, 0.5)
            tagged, since = segment.time, 0
        runs.append(segment.run._replace(lost=lost))
    return runs, start


def _is_tagged(before: _Segment, segment: _Segment) -> bool:
    """Return whether a segment's time came from an rx_time tag, since no other says anything.

    The sink also starts a segment at any other tag, where it repeats the last header's time, and after a full
    segment, where it adds that segment's duration.
    """
    advance = _seconds(before.time, segment.time)
    return bool(advance) and abs(advance * before.rate - before.run.size // before.item[0]) > 0.5


def _seconds(earlier: tuple[int, float], later: tuple[int, float]) -> float:
    return later[0] - earlier[0] + (later[1] - earlier[1])


def _segments(detached: Source | None, samples: Source, hints: Hints) -> Iterator[_Segment]:
    """Yield each segment that has samples."""
    headers, position, offset = detached or samples, 0, 0
    segment = None
    with headers.open() as file:
        while position < headers.size:
            file.seek(position)
            try:
                header = _read_header(file)
            except MALFORMED:
                if not detached:
                    hints.warn(
                        f"{headers.name} has a damaged or cut-off header at byte {position}; "
                        f"the {headers.size - position} bytes from there on are left out."
                    )
                break
            position += header["strt"]
            offset, size = offset if detached else position, header["bytes"]
            file.seek(min(position, headers.size))
            if not size and not is_gnuradio_header(file.read(_HEADER_BYTES)):
                size = max(samples.size - offset, 0)  # the sink was killed before it could fill this in
            if size:
                frequency = header.get("rx_freq")
                known = type(frequency) in (int, float) and math.isfinite(header["rx_freq"])
                run = Run(offset, size, frequency=float(header["rx_freq"]) if known else None)
                item = header["size"], header["type"], bool(header["cplx"])
                yield (segment := _Segment(run, header["rx_time"], header["rx_rate"], item))
            offset += size
            position = position if detached else offset
    if detached and segment and offset < samples.size:
        hints.warn(
            f"{headers.name} is damaged or cut off: it does not describe the last {samples.size - offset} bytes of "
            f"{samples.name}. They are read as though no samples were lost there."
        )
        yield segment._replace(run=Run(offset, samples.size - offset))


def _read_header(file: Any) -> dict[str, Any]:
    header = read_dictionary(io.BytesIO(file.read(_HEADER_BYTES)))
    whole, fraction = header["rx_time"]
    counts = all(type(header[key]) is int and header[key] >= 0 for key in ("strt", "bytes", "size"))
    sane = 0 <= header["rx_rate"] <= MAX_SAMPLE_RATE and type(whole) is int and -1e20 < fraction < 1e20
    known = header["type"] in _TYPES and "cplx" in header
    if not (counts and sane and known and header["strt"] >= _HEADER_BYTES and header["size"]):
        raise ValueError
    with suppress(*MALFORMED):  # the extra dictionary holds the latest stream tag of each name
        header = read_dictionary(io.BytesIO(file.read(min(header["strt"] - _HEADER_BYTES, _MOST_EXTRA_BYTES)))) | header
    return header
