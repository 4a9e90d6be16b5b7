"""The one way in for every form of recording."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from .array_files import NPY_MAGIC, open_npy, open_npz
from .gnuradio_files import detached_header, is_gnuradio_header, open_gnuradio
from .joining import side_by_side
from .matlab_files import MATLAB_MAGIC, open_matlab
from .raw_files import is_wav, open_raw, open_wav
from .recording import ENDLESS, MAX_CHANNELS, MAX_SAMPLE_RATE, Piece, Recording, Warn, python_warning
from .sample_types import SampleType
from .sigmf_files import ARCHIVES, COLLECTION, DATA, META, open_archive, open_collection, open_pair, sibling
from .storage import Hints, file_source

_TAR_AND_ZIP = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".zip")


def open_recording(
    paths: str | Path | Sequence[str | Path],
    *,
    format: str | None = None,
    pad: bool = False,
    channels: int | None = None,
    interleaved: int | None = None,
    array: str | None = None,
    sample_rate: float | None = None,
    select: Sequence[int] | None = None,
    start: float = 0.0,
    stop: float | None = None,
    warn: Warn = python_warning,
) -> Recording:
    """Open one multi-channel recording, or several files as the channels of one. "-" is standard input.

    format: cf32, cs16, cs8, cu8 or a complex SigMF type, for raw files whose extension does not say
    pad: fill the shorter files with zeros, instead of ending with the shortest
    channels: how many are needed. Another number is refused, and a lone raw file is taken to interleave them.
    interleaved: how many channels each raw file holds
    array: which array of a .npz or .mat file
    sample_rate: the true rate, where the files give none or a wrong one
    select: the channels to keep, in this order, counted from 0
    start, stop: the time range to keep, in seconds of stored samples
    warn: called with the text of each warning, some of which come while reading
    """
    names = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    if not 1 <= len(names) <= MAX_CHANNELS or names.count(Path("-")) > 1:
        raise InputError(f"give 1 to {MAX_CHANNELS} recordings, of which at most one is standard input.")
    if format is not None:
        SampleType.named(format)
    for flag, count in (("--interleaved", interleaved), ("channels", channels)):
        if count is not None and count not in range(1, MAX_CHANNELS + 1):
            raise InputError(f"{flag} {count!r} is not allowed. Use 1 to {MAX_CHANNELS}.")
    hints = Hints(format=format, interleaved=interleaved, array=array, warn=warn)
    parts = [_open(name, hints, channels if len(names) == 1 and select is None else None) for name in names]
    if sample_rate is not None:
        check_rate(sample_rate)
        parts = [replace(part, sample_rate=float(sample_rate)) for part in parts]
    recording = side_by_side(parts, warn, range(len(parts)) if pad else ())
    if select is not None:
        recording = select_channels(recording, select)
    if channels not in (None, recording.channels):
        fewer = channels is not None and recording.channels < channels
        raise InputError(
            f"the recording has {recording.channels} channels, but {channels} are needed, one an antenna. "
            + (
                "Give one file an antenna (--interleaved N if a raw file has several)"
                if fewer
                else "Choose with --select"
            )
            + ", or change receive_antennas."
        )
    return time_range(recording, start, stop)


def check_rate(rate: float) -> None:
    if not (isinstance(rate, numbers.Real) and 1 <= rate <= MAX_SAMPLE_RATE):
        raise InputError(f"a sample rate of {rate!r} is not allowed. Give samples a second, 1 to {MAX_SAMPLE_RATE:g}.")


def _open(path: Path, hints: Hints, expected: int | None) -> Recording:
    name = path.name.lower()
    try:
        exists = str(path) == "-" or path.exists()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if name and (not exists or path.is_dir()):  # a SigMF recording may be named without its extension
        for extension in (META, COLLECTION, *ARCHIVES):
            if found := sibling(path, path.name + extension):
                return _open(found, hints, expected)
    if name.endswith(DATA):
        if meta_path := sibling(path, path.name[: -len(DATA)] + META):
            return open_pair(meta_path, hints)
        if exists and not hints.format:
            raise InputError(f"{path} has no {META} file beside it. Fetch that, or read it as raw with --format.")
    if name.endswith(META):
        return open_pair(path, hints)
    if name.endswith(COLLECTION):
        return open_collection(path, hints)
    if name.endswith(".hdr") and exists:
        path = path.with_suffix("")

    source = file_source(path)
    head = source.read(0, 256)
    if name.endswith(ARCHIVES + _TAR_AND_ZIP):
        return open_archive(path, hints)
    if name.endswith(".npz"):
        return open_npz(path, hints)
    if head.startswith(NPY_MAGIC) or name.endswith(".npy"):
        return open_npy(path, source, hints)
    if head.startswith(MATLAB_MAGIC) or name.endswith(".mat"):
        return open_matlab(path, source, hints)
    if is_wav(head):
        return open_wav(path, source, hints)
    if is_gnuradio_header(head) or detached_header(path):
        return open_gnuradio(path, source, hints)
    if name.endswith((".gz", ".xz", ".bz2", ".zst")):
        raise InputError(f"{path} is compressed. Unpack it, or pipe it in as - with --format.")
    return open_raw(path, source, hints, expected)


def select_channels(recording: Recording, select: Sequence[int]) -> Recording:
    """Return some of a recording's channels, in the order given."""
    if not 1 <= len(select) <= MAX_CHANNELS or any(row not in range(recording.channels) for row in select):
        raise InputError(
            f"--select {','.join(map(str, select))} does not fit a recording of {recording.channels} channels, "
            "which count from 0. For a raw file, --interleaved N says how many it has."
        )
    rows = [int(row) for row in select]

    def pieces(first: int = 0) -> Iterator[Piece]:
        return (Piece(piece.samples[rows], piece.lost) for piece in recording.pieces(first))

    return replace(recording, channels=len(rows), pieces=pieces)


def time_range(recording: Recording, start: float, stop: float | None) -> Recording:
    """Return the part of a recording from `start` to `stop`, in seconds of stored samples."""
    if not start and stop is None:
        return recording
    if not 0 <= start < (math.inf if stop is None else stop):
        raise InputError(f"--start {start} and --stop {stop} are no time range. Give seconds, with 0 <= start < stop.")
    if (rate := recording.sample_rate) is None:
        raise InputError("a time range needs the sample rate, which the files do not give. Add --sample-rate.")
    available = ENDLESS if recording.piped else recording.length
    begin, end = (round(min(seconds * rate, available)) for seconds in (start, math.inf if stop is None else stop))
    if begin >= end:
        raise InputError(f"the time range holds no sample of these {available / rate:.6g} seconds. Change --start.")

    def pieces(first: int = 0) -> Iterator[Piece]:
        left = end - begin - first
        for piece in recording.pieces(begin + first) if left > 0 else ():
            yield Piece(piece.samples[:, :left], piece.lost)
            if (left := left - piece.samples.shape[1]) <= 0:
                return

    return replace(
        recording,
        length=0 if recording.piped else end - begin,
        pieces=pieces,
        bursts=tuple((at - begin, count) for at, count in recording.bursts if begin <= at < end),
        gaps=tuple((at - begin, lost) for at, lost in recording.gaps if begin < at < end),
        origin=recording.origin + round(begin * recording.step),
    )
