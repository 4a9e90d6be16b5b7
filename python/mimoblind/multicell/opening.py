"""Separating the users in the opening of a burst alone, for a channel that changes too much for one beam to hold
throughout."""

from collections.abc import Collection
from functools import lru_cache
from itertools import islice

import numpy as np

from ..phy.pulses import PULSE_REACH
from ..receiving.channel_fit import fit_channel
from ..receiving.following import follow
from ..receiving.hypothesis import Hypothesis
from ..receiving.joint import equalise_jointly
from ..receiving.window import Window
from .beam_reader import SURE_MATCH, BeamReader, Stream
from .detection import detector_beams
from .ilsp import Slicer
from .separation import BlindSeparator
from .settings import MulticellLink

_SYMBOLS, _SYMBOLS_PER_USER = 128, 24  # of data in the opening: at least, and for each user
_ROUNDS = 3  # of separating and cancelling
_CLEAN = 0.2  # noise in a stream, below which another cell's user is believed
_STEP = 64  # symbols in a step onwards

Name = tuple[int, int]  # cell and user


def followed_users(
    link: MulticellLink, whole: Window, slicer: Slicer, decoded: Collection[Name]
) -> dict[Name, tuple[Hypothesis, Stream]]:
    """Find the users of any cell in the opening of the `whole` window, and decode onwards from there.

    Those `decoded` must have been cancelled. Each user comes with the stream in which it was found.
    """
    reader, step = _opening_reader(link), whole.oversampling
    if reader.count > link.burst_symbols / 2:
        return {}
    window = whole.columns(0, (reader.count + 2 * reader.spare + 2 * PULSE_REACH) * step)
    found: dict[Name, tuple[Hypothesis, Stream]] = {}
    samples, missing = window.samples, {(link.cell, user) for user in range(link.transmitters)} - set(decoded)
    for _ in range(_ROUNDS):
        before = len(found)
        for stream in _streams(reader, samples, slicer, len(missing - set(found))):
            name = stream.guesses[0][:2]
            is_new = name not in {*decoded, *found} and not any(stream.repeats(other) for _, other in found.values())
            if is_new and (name in missing or stream.noise_var < _CLEAN):
                found[name] = reader.hypothesis(stream, stream.guesses[0]), stream
        users = [user for user, _ in found.values()]
        if len(found) == before:
            break
        equalise_jointly(window, users, 2)
        if missing <= set(found):
            break
        samples = fit_channel(window, users).residual
    if missing & set(found):
        follow(whole, users, slice(0, round(min(user.state.start for user in users)) + reader.count * step), _STEP)
    return found


@lru_cache(maxsize=8)
def _opening_reader(link: MulticellLink) -> BeamReader:
    return BeamReader(link, link.training_symbols + max(_SYMBOLS, _SYMBOLS_PER_USER * link.transmitters))


def _streams(reader: BeamReader, samples: np.ndarray, slicer: Slicer, least: int) -> list[Stream]:
    """Return what the blind beams hear that opens with a training, the plainest first."""
    symbols = reader.symbols(samples)[:, reader.spare : -reader.spare]
    separator = BlindSeparator(symbols, slicer, min(least, len(samples)), None)
    streams = [reader.read(beam @ samples) for beam in separator.first_beams()]
    if len({stream.guesses[0][:2] for stream in streams if stream.match > SURE_MATCH}) < least:
        for users in islice(separator.rounds(), 1):
            beams = detector_beams(users.channel, "mmse", users.noise_var).astype(np.complex64)
            streams += [reader.read(beam @ samples) for beam in beams]
    return sorted((stream for stream in streams if stream.match > SURE_MATCH), key=lambda stream: -stream.match)
