"""IQ WAV files. SciPy's reader would load all the samples, and refuses a cut-off file."""

import re
import struct
from contextlib import suppress
from datetime import datetime, timezone
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..errors import InputError
from .recording import ENDLESS, Recording, Stamp, Warn
from .sample_types import SampleType
from .storage import HEAD_BYTES, Hints, Run, Source, stored_recording

_FREQUENCY_IN_NAME = re.compile(r"_(\d{1,12})(k?)Hz", re.IGNORECASE)  # as SDR#, SDR++ and HDSDR name a file
_TYPES = {(1, 1): "u1", (1, 2): "<i2", (1, 3): "V3", (1, 4): "<i4", (3, 4): "<f4", (3, 8): "<f8"}  # (encoding, bytes)
_EXTENSIBLE = 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_MOST_CHUNKS = 1 << 20
# The auxi chunk: start and stop as Windows SYSTEMTIME, the centre frequency, other numbers, and the next file's name
_AUXI = struct.Struct("<8H16xI32x96s")


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path, source: Source, hints: Hints) -> Recording:
    """Open a WAV file whose channels are I and Q of each antenna in turn."""
    chunks, data = _chunks(source, hints.warn)
    description = source.read(chunks[b"fmt "].offset, 26) if b"fmt " in chunks else b""
    if len(description) < 16 or not data:
        raise InputError(f"{source.name} is a WAV file with a damaged header, or no samples. Copy the file again.")
    if b"kiwi" in chunks and source.size == ENDLESS:
        raise InputError(f"{source.name} is a KiwiSDR file, which cannot be piped. Give the file's name.")
    encoding, tracks, rate, _, frame, bits = struct.unpack_from("<HHIIHH", description)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(description[24:26], "little")
    width = max(-(-bits // 8), frame // max(tracks, 1))  # 12 or 24 bits may lie in a wider word
    if (encoding, width) not in _TYPES:
        raise InputError(f"{source.name} is compressed or has {bits}-bit samples. Save it as PCM or floating point.")
    if tracks % 2:
        raise InputError(
            f"{source.name} holds real-valued audio ({tracks} channel), and a link needs complex I/Q. "
            "Record the baseband as a stereo WAV file, I on the left and Q on the right."
        )
    kind = SampleType.of(_TYPES[encoding, width])
    fields = {"files": (path,), "format": f"WAV {kind}", "sample_rate": float(rate) or None}
    fields |= _tuning(path, source, chunks.get(b"auxi"), hints.warn)
    return stored_recording(source, kind, tracks // 2, data, hints.warn, **fields)


def _chunks(source: Source, warn: Warn) -> tuple[dict[bytes, Run], list[Run]]:
    """Return the first chunk of each name, and every chunk of samples: KiwiSDR's recorder writes one per block."""
    chunks: dict[bytes, Run] = {}
    data: list[Run] = []
    offset, piped = 12, source.size == ENDLESS
    with source.open() as file:
        for _ in range(_MOST_CHUNKS):
            if offset + 8 > (HEAD_BYTES if piped else source.size):
                return chunks, data
            header = bytearray(8)
            file.seek(offset)
            file.readinto(header)
            name, size = struct.unpack("<4sI", header)
            left = source.size - offset - 8
            if name == b"data":
                if size == _UNKNOWN_SIZE and b"ds64" in chunks and not piped:
                    size = int.from_bytes(source.read(chunks[b"ds64"].offset + 8, 8), "little")
                # A recorder that was killed or wrote to a pipe has left no length.
                size = left if piped or (not data and size in (0, _UNKNOWN_SIZE)) else size
                data.append(Run(offset + 8, size))
            elif data and name in (b"RIFF", b"RF64"):
                warn(f"{source.name} has another WAV file appended at byte {offset}, which is left out.")
                return chunks, data
            elif data and not (_CHUNK_NAME.fullmatch(name) and size <= left):
                if not (name[:3] in (b"ID3", b"TAG") and left < HEAD_BYTES):
                    warn(f"{source.name} is {left + 8} bytes longer than its header says. They are read as samples.")
                    data[-1] = data[-1]._replace(size=source.size - data[-1].offset)
                return chunks, data
            chunks.setdefault(name, Run(offset + 8, size))
            offset += 8 + size + size % 2
    raise InputError(f"{source.name} is over the limit of {_MOST_CHUNKS} chunks. Record shorter files.")


def _tuning(path: Path, source: Source, auxi: Run | None, warn: Warn) -> dict[str, Any]:
    """Return the frequency and the start time from the auxi chunk of SDRangel and others, or else from the name."""
    named = _FREQUENCY_IN_NAME.search(path.name)
    unit = 1e3 if named and named[2] else 1
    frequency = float(named[1]) * unit if named else None
    if auxi is not None and auxi.size >= 36:
        raw = source.read(auxi.offset, min(auxi.size, _AUXI.size)).ljust(_AUXI.size, b"\0")
        year, month, _, day, hour, minute, second, milliseconds, centre, following = _AUXI.unpack(raw)
        with suppress(ValueError):  # some programs keep XML there instead, which is no date
            start = int(datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp())
            if (following := following.partition(b"\0")[0]).lower().endswith(b".wav"):
                warn(f"{source.name} is continued in {following.decode('latin-1')}, which is not read with it.")
            # The chunk has only 32 bits for the frequency, so the name stands where they disagree.
            if centre and frequency is not None and abs(frequency % 2**32 - centre) > unit:
                warn(f"{source.name} is named as {frequency:.10g} Hz, which is used, but its header says {centre} Hz.")
            elif centre and (frequency or 0) < 2**32:
                frequency = float(centre)
            return {"frequency": frequency, "stamps": {"utc": Stamp(start + Fraction(milliseconds, 1000), 1e-3)}}
    return {"frequency": frequency}
