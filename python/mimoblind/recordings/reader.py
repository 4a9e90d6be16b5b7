"""The one way in for every form of recording."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from .alignment import samples_to_skip
from .array_files import NPY_MAGIC, open_npy, open_npz
from .csv_files import is_text, open_csv
from .gnuradio_files import detached_header, is_gnuradio_header, open_gnuradio
from .hdf5_files import is_hdf5, open_hdf5
from .joining import common_rate, side_by_side
from .matlab_files import MATLAB_MAGIC, open_matlab
from .raw_files import open_raw
from .recorded_link import PRINT_LINK, link_differences
from .recording import ENDLESS, MAX_CHANNELS, Piece, Recording, Warn, check_rate, python_warning
from .sample_types import FORMAT_OF_EXTENSION, SampleType
from .sdriq_files import is_sdriq, open_sdriq
from .sigmf_files import ARCHIVES, COLLECTION, DATA, META, open_archive, open_collection, open_pair, sibling
from .storage import Hints, Source, file_source
from .tuning import at_one_frequency
from .wav_files import is_wav, open_wav

_TAR_AND_ZIP = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".zip")
_TEXT = (".csv", ".tsv", ".txt")
_SNIFFED_BYTES = 1 << 13
# Forms that no --format can read, by their first bytes
_UNREADABLE = {
    rb"\x1f\x8b\x08|\xfd7zXZ\0|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|PK\x03\x04": (
        "is compressed. Unpack it, and give the recording that is in it"
    ),
    rb"fLaC|OggS|RIFX|riff\x2e\x91|FORM....AIF": (
        "is an audio file, but not WAV. Convert it to WAV at the same rate, with I and Q as its two channels"
    ),
    rb"version https://git-lfs": "only points to a file in Git LFS. Fetch that with `git lfs pull`",
}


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
    skip: Sequence[int] | None = None,
    keep_tuning: bool = False,
    warn: Warn = python_warning,
) -> Recording:
    """Open one multi-channel recording, or several files as the channels of one. "-" is standard input.

    format: cf32, cs16, cs8, cu8 or a complex SigMF type, for raw files whose extension does not say
    pad: fill the shorter files with zeros, instead of ending with the shortest
    channels: how many are needed. Another number is refused, and a lone raw file is taken to interleave them.
    interleaved: how many channels each raw file holds
    array: which array of a .npz, .mat or HDF5 file, or several with commas
    sample_rate: the true rate, where the files give none or a wrong one
    select: the channels to keep, in this order, counted from 0
    start, stop: the time range to keep, in seconds of stored samples
    skip: samples to leave out at the start of each file, or one number for all. Without it, time stamps align them.
    keep_tuning: do not shift captures of other centre frequencies to that of the first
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
    if sample_rate is not None:
        check_rate(sample_rate)
        sample_rate = float(sample_rate)
    hints = Hints(format=format, interleaved=interleaved, array=array, sample_rate=sample_rate, warn=warn)
    expected = channels if len(names) == 1 and select is None else None
    parts = [part for name in names for part in _open(name, hints, expected)]
    rate = sample_rate or common_rate(parts)
    recording = _joined([replace(part, sample_rate=rate) for part in parts], pad, skip, keep_tuning, warn)
    if select is not None:
        recording = select_channels(recording, select)
    if channels not in (None, recording.channels):
        fewer = channels is not None and recording.channels < channels
        raise InputError(
            f"the recording has {recording.channels} channels, but {channels} are needed, one per antenna. "
            + (
                "Give one file per antenna (--interleaved N if a raw file has several)"
                if fewer
                else "Choose with --select"
            )
            + ", or change receive_antennas."
            + (
                f" It was recorded with a {recording.link.get('scheme')!s:.40} link: {PRINT_LINK}"
                if recording.link
                else ""
            )
        )
    return time_range(recording, start, stop)


def _joined(parts: list[Recording], pad: bool, skip: Sequence[int] | None, keep_tuning: bool, warn: Warn) -> Recording:
    """Return the parts as the channels of one recording, at one time and one frequency."""
    if skip is None:
        skip = [0] if pad else samples_to_skip(parts, warn)
    if len(skip) not in (1, len(parts)) or not all(0 <= count < ENDLESS and count == int(count) for count in skip):
        raise InputError(f"--skip takes a number of samples for each of the {len(parts)} recordings, or one for all.")
    linked = [part for part in parts if part.link]
    for part in linked[1:]:
        if differences := link_differences(part.link, linked[0].link or {}):
            warn(f"{part.files[-1]} was made with another link than {linked[0].files[-1]}: {', '.join(differences)}.")
    parts = at_one_frequency(parts, warn, keep_tuning)
    skip = [int(count) for count in skip] * (len(parts) // len(skip))
    recording = side_by_side(parts, warn, range(len(parts)) if pad else (), skip)
    if not recording.length and not recording.piped:
        raise InputError("no sample is left that all the files have. Check that they are one capture, and any --skip.")
    return recording


def _open(path: Path, hints: Hints, expected: int | None) -> list[Recording]:
    """Return the recordings that a name stands for: several for a collection, an archive or a list of arrays."""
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
            return [open_pair(meta_path, hints)]
        if exists and not hints.format:
            raise InputError(f"{path} has no {META} file beside it. Fetch that, or read it as raw with --format.")
    if name.endswith(META):
        return [open_pair(path, hints)]
    if name.endswith(COLLECTION):
        return open_collection(path, hints)
    if name.endswith(".hdr") and exists:
        path = path.with_suffix("")

    source = file_source(path)
    head = source.read(0, _SNIFFED_BYTES)
    if name.endswith(ARCHIVES + _TAR_AND_ZIP):
        return open_archive(path, hints)
    if name.endswith(".npz"):
        return open_npz(path, hints)
    if is_hdf5(head) or name.endswith((".h5", ".hdf5")):
        return open_hdf5(path, source, hints)
    if head.startswith(MATLAB_MAGIC) or name.endswith(".mat"):
        return open_matlab(path, source, hints)
    return [_open_single(path, source, head, hints, expected)]


def _open_single(path: Path, source: Source, head: bytes, hints: Hints, expected: int | None) -> Recording:
    """Open a form that holds one recording. Its first bytes count before its name."""
    name = path.name.lower()
    if head.startswith(NPY_MAGIC) or name.endswith(".npy"):
        return open_npy(path, source, hints)
    if is_wav(head):
        return open_wav(path, source, hints)
    if is_gnuradio_header(head) or detached_header(path):
        return open_gnuradio(path, source, hints)
    if is_sdriq(head) or (name.endswith(".sdriq") and not hints.format):
        return open_sdriq(path, source, hints)
    named_raw = hints.format or name.rpartition(".")[2] in FORMAT_OF_EXTENSION
    for pattern, refusal in _UNREADABLE.items():
        # Samples may begin with the same few bytes by chance, so a raw file is only warned of.
        if re.match(pattern, head, re.DOTALL):
            if not named_raw or name.endswith((".gz", ".xz", ".bz2", ".zst")):
                raise InputError(f"{source.name} {refusal}.")
            hints.warn(f"{source.name} is read as raw samples, but by its first bytes it {refusal}.")
    if (name.endswith(_TEXT) or not named_raw) and is_text(head):
        return open_csv(path, source, hints)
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
