"""Files of bare samples."""

import re
from pathlib import Path

from ..errors import InputError
from .plausibility import is_garbage_as_float, is_one_antenna, likely_format, probe
from .recording import Recording
from .sample_types import FORMAT_OF_EXTENSION, REAL_EXTENSIONS, SampleType
from .storage import Hints, Run, Source, stored_recording

_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_([1-9]\d{0,11})_fc\.raw", re.IGNORECASE)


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
                f"needed. Give one file per antenna, change receive_antennas, or insist with --interleaved {channels}."
            )
        hints.warn(f"{source.name} is taken as {channels} interleaved antennas; --interleaved N says how many it has.")
    named = {"frequency": float(gqrx[1]), "sample_rate": float(gqrx[2])} if gqrx else {}
    runs = [Run(0, source.size)]
    return stored_recording(source, kind, channels, runs, hints.warn, files=(path,), format=f"raw {kind}", **named)
