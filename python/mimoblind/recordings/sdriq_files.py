"""SDRangel's .sdriq files: a header of 32 bytes, then I and Q as 16 bits, or as 24 bits in 32."""

import struct
import zlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from ..errors import InputError
from .recording import Recording, Stamp
from .sample_types import SampleType
from .storage import Hints, Run, Source, stored_recording

_HEADER = struct.Struct("<IQQI4xI")  # rate, centre frequency, start time, bits, and a CRC-32 of all that
_TYPES = {16: SampleType.of("<i2"), 24: replace(SampleType.of("<i4"), bits=24)}
_MOST_SECONDS = 10**11  # a larger start time counts milliseconds, as newer releases write it


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, checksum = _HEADER.unpack_from(head)
    return bits in _TYPES and checksum == zlib.crc32(head[: _HEADER.size - 4])


def open_sdriq(path: Path, source: Source, hints: Hints) -> Recording:
    head = source.read(0, _HEADER.size)
    if not is_sdriq(head):
        raise InputError(
            f"{source.name} has a damaged SDRangel header, or one of an early release. Read it as raw: give "
            "--sample-rate, and --format cs32 for a 24-bit build of SDRangel or --format cs16 for a 16-bit one."
        )
    rate, frequency, start, bits, _ = _HEADER.unpack(head)
    ticks = 1000 if start > _MOST_SECONDS else 1  # a second
    return stored_recording(
        source,
        _TYPES[bits],
        1,
        [Run(_HEADER.size, source.size - _HEADER.size)],
        hints.warn,
        files=(path,),
        format=f"SDRangel {bits}-bit",
        sample_rate=float(rate) or None,
        frequency=float(frequency) or None,
        stamps={"utc": Stamp(Fraction(start, ticks), 1 / ticks)} if start else {},
    )
