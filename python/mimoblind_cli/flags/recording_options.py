"""The flags that say how to read a recording, and its description for people."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mimoblind.recordings import Recording

RECORDING_HELP = "one multi-channel recording, or one file per antenna; - is standard input"


def add_reading_flags(parser: argparse.ArgumentParser) -> Any:
    """Add the flags that `reading_keys` reads, and return their group."""
    group = parser.add_argument_group("reading the recording")
    group.add_argument("--format", metavar="cf32|cs16|cs8|cu8", help="sample format of raw files")
    group.add_argument("--interleaved", metavar="N", type=int, help="antennas interleaved in each raw file")
    group.add_argument("--array", metavar="NAME", help="which array of a .npz, .mat or HDF5 file; several with commas")
    group.add_argument("--sample-rate", metavar="HZ", type=float, help="true rate, if the file has none or a wrong one")
    group.add_argument("--select", metavar="K,K,...", type=_whole_numbers, help="channels to use, counted from 0")
    group.add_argument("--start", metavar="SECONDS", type=float, default=0.0, help="skip what comes before this")
    group.add_argument("--stop", metavar="SECONDS", type=float, help="skip what comes after this")
    group.add_argument(
        "--skip",
        metavar="N,N,...",
        type=_whole_numbers,
        help="samples to leave out of each file, in place of aligning by time stamps",
    )
    group.add_argument(
        "--keep-tuning", action="store_true", help="do not shift retuned captures to the first frequency"
    )
    return group


def reading_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the flags as keywords of open_recording."""
    names = ("format", "interleaved", "array", "sample_rate", "select", "start", "stop", "skip", "keep_tuning")
    return {name: getattr(arguments, name) for name in names}


def _whole_numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers. Write it as in 0,2") from None


def facts(recording: "Recording", length: int) -> dict[str, str]:
    """Describe a recording of which `length` samples were read."""
    rate, names = recording.sample_rate, [str(file) for file in recording.files]
    found = {
        "Files": ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else ""),
        "Format": recording.format,
        "Channels": str(recording.channels),
        "Sample rate": f"{rate:.10g} S/s" if rate else "not stored; give --sample-rate",
        "Length": f"{length} samples" + (f", {length / rate:.6g} s" if rate else ""),
    }
    if recording.origin:
        found["Length"] += f", from sample {recording.origin}"
    if recording.frequency is not None:
        found["Frequency"] = f"{recording.frequency / 1e6:.10g} MHz"
    if recording.gaps:
        found["Gaps"] = f"{len(recording.gaps)}, with {sum(lost for _, lost in recording.gaps)} samples lost"
    if recording.bursts:
        found["Annotations"] = str(len(recording.bursts))
    if recording.link:
        found["Recorded link"] = f"{recording.link.get('scheme')!s:.40}"
    return found
