"""What every opened recording offers."""

import numbers
import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..packets import Packet

PIECE_SAMPLES = 1 << 17
MAX_CHANNELS = 256
MAX_SAMPLE_RATE = 1e12
RATE_TOLERANCE = 1e-7  # a USRP reports its rate with a rounding error that is far below any crystal's
ENDLESS = 1 << 62  # samples; more than any recording holds

Warn = Callable[[str], None]
Gaps = tuple[tuple[int, int], ...]  # (position, samples lost just before it), in order


class RecordingWarning(UserWarning):
    """Part of a recording is damaged or doubtful; the rest is read."""


def python_warning(text: str) -> None:
    warnings.warn(text, RecordingWarning, stacklevel=2)


def check_rate(rate: float) -> None:
    if not (isinstance(rate, numbers.Real) and 1 <= rate <= MAX_SAMPLE_RATE):
        raise InputError(
            f"a sample rate of {rate!r} is not allowed. Give samples per second, 1 to {MAX_SAMPLE_RATE:g}."
        )


class Stamp(NamedTuple):
    """When a sample was taken."""

    seconds: Fraction
    resolution: float = 0.0  # seconds; that of its last digit


class Piece(NamedTuple):
    """A stretch of a recording."""

    samples: np.ndarray  # (channels, time), complex64
    lost: int = 0  # samples missing just before it


@dataclass(frozen=True, kw_only=True)
class Recording:
    """Aligned channels of complex samples, read a piece at a time. Integers are scaled to a full scale of 1."""

    files: tuple[Path, ...]
    channels: int
    sample_rate: float | None  # None where the files do not say
    length: int  # samples on each channel; 0 for a pipe
    bursts: tuple[tuple[int, int], ...] = ()  # annotated (start, count)
    # pieces() reads from the start, and pieces(first) from that sample. An idle pipe gives empty pieces.
    pieces: Callable[..., Iterator[Piece]] = field(repr=False)
    format: str = ""  # the form and sample type, for people
    frequency: float | None = None  # of the centre, Hz
    link: Mapping[str, Any] | None = None  # the keys of the link that it was recorded with
    gaps: Gaps = ()
    piped: bool = False  # its length is unknown, and it can be read only once
    quantum: float = 0.0  # the step between stored integers; 0 for floating point
    # Sample n here is sample origin + n * step of the files, before any time range and resampling.
    origin: int = 0
    step: float = 1.0
    # Slow tests of the files, such as against a stored checksum; each warns if it fails.
    checks: tuple[Callable[[], None], ...] = field(default=(), repr=False)
    packets_sent: tuple[int, ...] = ()  # by each transmitter, where a simulated recording says
    # What one file says of itself, which open_recording acts on. Its start is by each clock that it gives:
    # "radio" (rx_time), "utc", or "index" (the position in a longer stream).
    stamps: Mapping[str, Stamp] = field(default_factory=dict)
    retunes: tuple[tuple[int, float], ...] = ()  # (position, new centre frequency in Hz), in order

    def read(self) -> np.ndarray:
        """Return all the samples (channels, time). Use `pieces` for a recording that may not fit in memory."""
        return np.hstack([np.empty((self.channels, 0), np.complex64), *(piece.samples for piece in self.pieces())])

    def locate(self, packet: Packet) -> Packet:
        """Return a packet that was found in these samples, with its times counted in samples of the files."""
        if (self.origin, self.step) == (0, 1):
            return packet
        exact = self.origin + packet.sample * self.step
        links = tuple(
            replace(
                link,
                delay_samples=link.delay_samples * self.step + exact - round(exact),
                delay_std_samples=link.delay_std_samples and link.delay_std_samples * self.step,
                delay_spread_samples=link.delay_spread_samples and link.delay_spread_samples * self.step,
                tap_delays_samples=None if link.tap_delays_samples is None else link.tap_delays_samples * self.step,
            )
            for link in packet.links
        )
        return replace(packet, sample=round(exact), length=round(packet.length * self.step), links=links)

    def watched(self, watcher: Callable[[Piece], None]) -> "Recording":
        """Return the same recording, which also hands every piece read to `watcher`."""

        def pieces(first: int = 0) -> Iterator[Piece]:
            for piece in self.pieces(first):
                if piece.samples.size:
                    watcher(piece)
                yield piece

        return replace(self, pieces=pieces)


def piece_samples(channels: int) -> int:
    """Return the length of a piece: shorter for a large array, so that it stays within 16 MB."""
    return min(PIECE_SAMPLES, (1 << 21) // channels)


def mark_gaps(arrays: Iterable[np.ndarray], gaps: Gaps, position: int = 0) -> Iterator[Piece]:
    """Turn consecutive arrays, the first at `position`, into pieces that each begin after any gap."""
    index = bisect_left(gaps, (position + 1, 0))
    for samples in arrays:
        lost = 0
        while index < len(gaps) and gaps[index][0] < position + samples.shape[1]:
            before, samples = np.hsplit(samples, [gaps[index][0] - position])
            if before.size:
                yield Piece(before, lost)
            position, lost = gaps[index][0], gaps[index][1] + (0 if before.size else lost)
            index += 1
        yield Piece(samples, lost)
        position += samples.shape[1]


def from_array(samples: np.ndarray, sample_rate: float | None) -> Recording:
    """Return samples (channels, time) that are in memory as a recording."""

    def pieces(first: int = 0) -> Iterator[Piece]:
        for start in range(first, samples.shape[1], PIECE_SAMPLES):
            yield Piece(samples[:, start : start + PIECE_SAMPLES])

    return Recording(files=(), channels=len(samples), sample_rate=sample_rate, length=samples.shape[1], pieces=pieces)
