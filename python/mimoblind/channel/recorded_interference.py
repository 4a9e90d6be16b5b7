"""Reading the IQ recording that serves as an interferer."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import InputError
from .interference_settings import InterferenceSettings

MAX_SAMPLES = 1 << 24  # kept in memory, of all channels together, after resampling
_OUR_FLAGS = {
    "--format": "--interference-format",
    "--sample-rate": "--interference-rate",
    "--array": "--interference-array",
}


def load_interference(settings: InterferenceSettings, sample_rate: float, antennas: int) -> np.ndarray:
    """Return the start of the recording at `sample_rate`, with a mean power of 1, as (channels, time).

    It keeps its channels if it has one per antenna, and otherwise only the first.
    """
    path = Path(settings.interference)
    try:
        if settings.interference == "-" or path.is_fifo():
            raise InputError("a pipe cannot be played in a loop. Give a file.")
        changed = path.stat().st_mtime_ns if path.exists() else 0
        hints = settings.interference_format, settings.interference_array, settings.interference_rate
        return _load(path.absolute(), changed, *hints, sample_rate, antennas)
    except OSError as error:
        raise InputError(f"interference: cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        message = str(error)
        for flag, ours in _OUR_FLAGS.items():
            message = message.replace(flag, ours)
        raise InputError(f"interference: {message}") from None


@lru_cache(maxsize=2)  # a sweep makes a channel for every batch
def _load(
    path: Path, changed: int, format: str, array: str, true_rate: float, sample_rate: float, antennas: int
) -> np.ndarray:
    from ..recordings import open_recording, tune
    from ..recordings.reader import select_channels

    recording = open_recording(path, format=format or None, array=array or None, sample_rate=true_rate or None)
    if recording.channels != antennas:
        recording = select_channels(recording, [0])
    pieces: list[np.ndarray] = [np.empty((recording.channels, 0), dtype=np.complex64)]
    room = MAX_SAMPLES // recording.channels
    for piece in tune(recording, resample_to=sample_rate).pieces():
        pieces.append(piece.samples[:, :room])
        room -= pieces[-1].shape[1]
        if not room:
            break
    samples = np.nan_to_num(np.hstack(pieces), copy=False, posinf=0, neginf=0)
    if not samples.any():
        raise InputError(f"{path} is silent, so it cannot be brought to a level. Give a recording of a signal.")
    samples /= max(
        np.abs(samples.real).max(), np.abs(samples.imag).max()
    )  # so that the squares fit in single precision
    samples /= np.sqrt(np.mean(np.abs(samples) ** 2, dtype=float))
    return samples
