"""What a full-duplex node sent, as the further inputs of its receiver."""

import argparse
from pathlib import Path

import numpy as np

from mimoblind import InputError, Link
from mimoblind.recordings import Recording, open_recording, tune
from mimoblind.recordings.joining import side_by_side
from mimoblind.recordings.reader import select_channels, time_range
from mimoblind.recordings.recorded_link import another_link
from mimoblind.recordings.recording import Gaps, Warn, from_array
from mimoblind.recordings.sample_types import FORMAT_OF_EXTENSION

from ..flags.recording_options import reading_keys


def open_antennas_and_own(link: Link, arguments: argparse.Namespace, warn: Warn) -> tuple[Recording, Recording | None]:
    """Return the whole of the antennas' recording as stored, and for duplex what the node sent, at the link's rate."""
    keys = reading_keys(arguments)
    keys.update(start=0.0, stop=None, warn=warn)
    misuse = InputError("--own RECORDING, what this node sent, is needed for a duplex link and for no other.")
    if arguments.own and not link.own_antennas:
        raise misuse
    if link.own_antennas and not arguments.own:
        both = open_recording(arguments.recordings, **keys)  # rx --record keeps what was sent after the antennas
        if both.channels != link.receiver_inputs or (both.link or {}).get("scheme") != link.scheme:
            raise InputError(other) if (other := another_link(both.link, link)) else misuse
        antennas = select_channels(both, range(link.receive_antennas))
        own = select_channels(both, range(link.receive_antennas, both.channels))
    else:
        antennas = open_recording(arguments.recordings, channels=link.receive_antennas, **keys)
        if not arguments.own:
            return antennas, None
        own = _open_own(link, arguments.own, arguments.format, warn)
    own = tune(own, resample_to=link.sample_rate)
    if own.step != 1:
        warn("--own is resampled, which spoils its cancellation. Give the bursts as sent, at the link's sample_rate.")
    return antennas, own


def _open_own(link: Link, path: str, format: str | None, warn: Warn) -> Recording:
    name = Path(path).name.lower()
    if ".sigmf" in name or name.rpartition(".")[2] in FORMAT_OF_EXTENSION:
        format = None  # --format is meant for the antennas' files
    try:
        return open_recording(path, format=format, channels=link.own_antennas, warn=warn)
    except InputError as error:
        raise InputError(f"--own: {str(error).replace('receive_antennas', 'transmit_antennas')}") from None


def own_start(own: Recording, antenna_gaps: Gaps, first: int) -> int:
    """Return the antennas' sample `first` as a time, in their samples, by which to find it in what the node sent.

    That goes on through the antennas' gaps, unless it was recorded with them.
    """
    return first + (0 if own.gaps else sum(lost for position, lost in antenna_gaps if position <= first))


def with_own(antennas: Recording, own: Recording, start: float, warn: Warn) -> Recording:
    """Return antennas at the link's rate, followed by `own` from `start` seconds on and by zeros after its end."""
    if own.piped or start * (own.sample_rate or 1) < own.length - 1:
        own = time_range(own, start, None)
    else:
        own = from_array(np.zeros((own.channels, 0), np.complex64), own.sample_rate)
    return side_by_side([antennas, own], warn, padded=[1])
