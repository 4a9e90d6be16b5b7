"""The files of GNU Radio's File Meta Sink: segments of samples, each after a header of serialised PMTs."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from .recording import ENDLESS, MAX_SAMPLE_RATE, Recording
from .sample_types import SampleType
from .storage import Hints, Run, Source, file_source, lost_between, require_pairing, stored_recording

_HEADER_BYTES = 149  # before any extra dictionary
_MOST_EXTRA_BYTES = 1 << 16
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}  # by gr::blocks::gr_file_types
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _PAIRS, _SEQUENCES = 0x02, (0x07, 0x09), (0x08, 0x0C)
_MALFORMED = (struct.error, ValueError, TypeError, KeyError, IndexError, RecursionError, OverflowError)


def is_gnuradio_header(head: bytes) -> bool:
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:_HEADER_BYTES]


def detached_header(path: Path) -> Path | None:
    """Return the header file that belongs to a file of samples, if it has one."""
    header = Path(f"{path}.hdr")
    return header if header.is_file() and is_gnuradio_header(file_source(header).read(0, _HEADER_BYTES)) else None


def open_gnuradio(path: Path, source: Source, hints: Hints) -> Recording:
    """Open a file whose headers are among its samples, or in PATH.hdr."""
    if source.size == ENDLESS:
        raise InputError(f"{source.name} is a GNU Radio metadata file, which cannot be piped. Give the file's name.")
    header_path = detached_header(path)
    runs: list[Run] = []
    first: dict[str, Any] = {}
    previous: dict[str, Any] = {}
    for header, run in _segments(file_source(header_path) if header_path else None, source, hints):
        first = first or header
        if any(header[key] != first[key] for key in ("rx_rate", "size", "type", "cplx")):
            raise InputError(f"{path} changes its sample rate or type part of the way through. Record it at one rate.")
        if previous and header["rx_rate"] > 1:
            (whole, fraction), (whole_before, fraction_before) = header["rx_time"], previous["rx_time"]
            elapsed = (whole - whole_before + (fraction - fraction_before)) * header["rx_rate"]
            run = run._replace(lost=lost_between(runs[-1].size // header["size"], elapsed, 0.5))
        runs.append(run)
        previous = header
    if not first:
        raise InputError(f"{path} holds no samples, or its header is damaged. Check that the capture ran.")

    kind = SampleType.of(_TYPES[first["type"]])
    if not first["cplx"]:
        require_pairing(str(path), kind, hints)
    channels = max(first["size"] // (2 * kind.dtype.itemsize), 1)
    frequency = first.get("rx_freq")
    return stored_recording(
        source,
        kind,
        channels,
        runs,
        hints.warn,
        files=(header_path, path) if header_path else (path,),
        format=f"GNU Radio metadata file {kind}",
        sample_rate=float(first["rx_rate"]) if first["rx_rate"] > 1 else None,  # 1 is the sink's default
        frequency=float(frequency) if isinstance(frequency, int | float) and math.isfinite(frequency) else None,
    )


def _segments(detached: Source | None, samples: Source, hints: Hints) -> Iterator[tuple[dict[str, Any], Run]]:
    """Yield each segment that has samples, with its header."""
    headers, position, offset = detached or samples, 0, 0
    with headers.open() as file:
        while position < headers.size:
            file.seek(position)
            try:
                header = _read_header(file)
            except _MALFORMED:
                hints.warn(f"{headers.name} has a damaged or cut-off header at byte {position}, and ends there.")
                return
            position += header["strt"]
            offset, size = offset if detached else position, header["bytes"]
            file.seek(min(position, headers.size))
            if not size and not is_gnuradio_header(file.read(_HEADER_BYTES)):
                size = max(samples.size - offset, 0)  # the sink was killed before it could fill this in
            if size:
                yield header, Run(offset, size)
            offset += size
            position = position if detached else offset


def _read_header(file: Any) -> dict[str, Any]:
    header = _dictionary(file.read(_HEADER_BYTES))
    whole, fraction = header["rx_time"]
    counts = all(type(header[key]) is int and header[key] >= 0 for key in ("strt", "bytes", "size"))
    sane = 0 <= header["rx_rate"] <= MAX_SAMPLE_RATE and abs(whole + fraction) < 1e20 and "cplx" in header
    if not (counts and sane and header["strt"] >= _HEADER_BYTES and header["size"] and header["type"] in _TYPES):
        raise ValueError
    with suppress(*_MALFORMED):  # the extra dictionary holds stream tags of any type
        header = _dictionary(file.read(min(header["strt"] - _HEADER_BYTES, _MOST_EXTRA_BYTES))) | header
    return header


def _dictionary(raw: bytes) -> dict[str, Any]:
    """Return a serialised PMT dictionary, which is a chain of pairs. The core cannot import pmt to read it."""
    items, rest = {}, _value(io.BytesIO(raw))
    while rest is not None:
        (key, value), rest = rest
        items[key] = value
    return items


def _value(stream: io.BytesIO) -> Any:
    def number(layout: str) -> Any:
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]

    tag = number("B")
    if tag in _NUMBERS:
        return number(_NUMBERS[tag])
    if tag == _SYMBOL:
        return stream.read(number(">H")).decode()
    if tag in _PAIRS or tag in _SEQUENCES:
        return tuple(_value(stream) for _ in range(2 if tag in _PAIRS else number(">I")))
    return _CONSTANTS[tag]
