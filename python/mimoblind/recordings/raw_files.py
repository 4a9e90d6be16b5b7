"""Files of bare samples, and IQ WAV files."""

import re
import struct
from pathlib import Path

from ..errors import InputError
from .plausibility import is_garbage_as_float, is_one_antenna, likely_format, probe
from .recording import ENDLESS, Recording
from .sample_types import FORMAT_OF_EXTENSION, REAL_EXTENSIONS, SampleType
from .storage import HEAD_BYTES, Hints, Run, Source, stored_recording

_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_([1-9]\d{0,11})_fc\.raw", re.IGNORECASE)
_FREQUENCY_IN_NAME = re.compile(r"_(\d{1,12})(k?)Hz", re.IGNORECASE)  # as SDR#, SDR++ and HDSDR name a WAV file
_WAV_TYPES = {(1, 8): "u1", (1, 16): "<i2", (1, 24): "V3", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}
_WAV_EXTENSIBLE = 0xFFFE
_MOST_WAV_CHUNKS = 64


def open_raw(path: Path, source: Source, hints: Hints, expected: int | None) -> Recording:
    """Open bare samples. Unless the user says otherwise, they are `expected` interleaved channels, or one."""
    gqrx = _GQRX_NAME.fullmatch(path.name)
    extension = path.suffix[1:].lower()
    format = hints.format or ("cf32" if gqrx else FORMAT_OF_EXTENSION.get(extension))
    if not source.size:
        raise InputError(f"{source.name} is empty. Check that the capture ran.")
    if format is None:
        guess = likely_format(probe(source, 1))
        cause = "does not say how its samples are stored"
        if extension in REAL_EXTENSIONS:
            cause = "is named as real-valued data, and a link needs complex I/Q"
        raise InputError(
            f"{source.name} {cause}. Give --format cf32 (GNU Radio's File Sink), cs16 (UHD's rx_samples_to_file), "
            "cs8 (HackRF) or cu8 (RTL-SDR)." + (f" It looks like {guess}." if guess else "")
        )
    kind, channels = SampleType.named(format), hints.interleaved or expected or 1
    raw = probe(source, 2 * kind.dtype.itemsize * channels)
    guess = likely_format(raw)
    if str(kind) == "cf32" and is_garbage_as_float(raw.tobytes()):
        advice = f"It looks like {guess}: give --format {guess}." if guess else "Try --format cs16, cs8, cu8 or cf64."
        raise InputError(f"{source.name} is implausible as cf32: its values span dozens of powers of ten. {advice}")
    if str(kind) in ("cs16", "cs8", "cu8") and guess not in (None, str(kind)):
        doubt = f"{source.name} is implausible as {kind} and looks like {guess}."
        if not hints.format:
            raise InputError(f"{doubt} Give --format {guess}, or --format {kind} to insist.")
        hints.warn(f"{doubt} If nothing decodes, give --format {guess}.")
    if channels > 1 and not hints.interleaved:
        if is_one_antenna(raw, kind, channels):
            raise InputError(
                f"{source.name} holds the samples of 1 antenna, by the look of them, but {channels} channels are "
                f"needed. Give one file an antenna, change receive_antennas, or use --interleaved {channels} to insist."
            )
        hints.warn(f"{source.name} is taken as {channels} interleaved antennas; --interleaved N says how many it has.")
    named = {"frequency": float(gqrx[1]), "sample_rate": float(gqrx[2])} if gqrx else {}
    runs = [Run(0, source.size)]
    return stored_recording(source, kind, channels, runs, hints.warn, files=(path,), format=f"raw {kind}", **named)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path, source: Source, hints: Hints) -> Recording:
    """Open a WAV file whose channels are I and Q of each antenna in turn."""
    chunks = _wav_chunks(source)
    description = source.read(chunks[b"fmt "].offset, 26) if b"fmt " in chunks else b""
    if len(description) < 16 or b"data" not in chunks:
        raise InputError(f"{source.name} is a WAV file with a damaged header. Copy the file again.")
    encoding, tracks, rate, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if encoding == _WAV_EXTENSIBLE:
        encoding = int.from_bytes(description[24:26], "little")
    if (encoding, bits) not in _WAV_TYPES:
        raise InputError(f"{source.name} is compressed or has {bits}-bit samples. Save it as PCM or floating point.")
    if tracks % 2:
        raise InputError(
            f"{source.name} holds real-valued audio ({tracks} channel), and a link needs complex I/Q. "
            "Record the baseband as a stereo WAV file, I on the left and Q on the right."
        )
    kind, data = SampleType.of(_WAV_TYPES[encoding, bits]), chunks[b"data"]
    if b"ds64" in chunks and data.size == 0xFFFFFFFF:
        data = data._replace(size=int.from_bytes(source.read(chunks[b"ds64"].offset + 8, 8), "little"))
    # A recorder that was killed, wrote to a pipe or passed 4 GB has left no true length.
    if data.size in (0, 0xFFFFFFFF) or source.size == ENDLESS or source.size - data.offset - data.size >= 1 << 31:
        data = data._replace(size=source.size - data.offset)
    name = _FREQUENCY_IN_NAME.search(path.name)
    frequency = float(name[1]) * (1e3 if name[2] else 1) if name else None
    fields = {"files": (path,), "format": f"WAV {kind}", "sample_rate": float(rate) or None, "frequency": frequency}
    return stored_recording(source, kind, tracks // 2, [data], hints.warn, **fields)


def _wav_chunks(source: Source) -> dict[bytes, Run]:
    """Return the chunks up to the samples. SciPy's reader would load those, and refuses a cut-off file."""
    chunks, offset = {}, 12
    for _ in range(_MOST_WAV_CHUNKS):
        header = source.read(offset, 8) if source.size != ENDLESS or offset + 8 <= HEAD_BYTES else b""
        if len(header) < 8 or b"data" in chunks:
            break
        name, size = struct.unpack("<4sI", header)
        chunks[name] = Run(offset + 8, size)
        offset += 8 + size + size % 2
    return chunks
