"""Bringing a recording to the centre frequency and sample rate that a receiver expects."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from ..errors import InputError
from .recording import PIECE_SAMPLES, RATE_TOLERANCE, Piece, Recording, Warn, check_rate, mark_gaps

MOST_DECIMATION, MOST_INTERPOLATION = 1024, 64
_SAME_FREQUENCY = 1.0  # Hz; less is rounding


def tune(
    recording: Recording,
    *,
    swap_iq: bool = False,
    shift: float = 0.0,
    resample_to: float | None = None,
) -> Recording:
    """Swap I and Q, move the spectrum up by `shift` Hz and resample, in that order.

    A recording of unknown rate is taken to be at `resample_to`. `Recording.locate` undoes the change of time scale.
    """
    if resample_to is not None:
        check_rate(resample_to)
        recording = replace(recording, sample_rate=recording.sample_rate or float(resample_to))
    if swap_iq or shift:
        recording = _shifted(recording, swap_iq, shift)
    if resample_to is not None and recording.sample_rate is not None:
        step = recording.sample_rate / resample_to
        if not 1 / MOST_INTERPOLATION <= step <= MOST_DECIMATION:
            raise InputError(
                f"the recording's {recording.sample_rate:.10g} samples per second cannot be resampled to "
                f"{resample_to:.10g}: it may be {MOST_DECIMATION} times faster or {MOST_INTERPOLATION} times slower "
                "at most. Check the link's sample_rate, or give the recording's true rate with --sample-rate."
            )
        recording = _resampled(recording, step) if abs(step - 1) > RATE_TOLERANCE else recording
        recording = replace(recording, sample_rate=float(resample_to))
    return recording


def at_one_frequency(parts: Sequence[Recording], warn: Warn, only_report: bool = False) -> list[Recording]:
    """Shift every capture of every recording to the centre frequency of the first, where that lies in its band."""
    centre = next((part.frequency for part in parts if part.frequency is not None), 0.0)
    return [_at_frequency(part, centre, warn, only_report) for part in parts]


def _at_frequency(recording: Recording, centre: float, warn: Warn, only_report: bool) -> Recording:
    if recording.frequency is None:
        return recording
    rate = recording.sample_rate or 0
    offsets = [(position, frequency - centre) for position, frequency in ((0, recording.frequency), *recording.retunes)]
    moved = [(position, offset) for position, offset in offsets if abs(offset) >= _SAME_FREQUENCY]
    near = [(position, offset) for position, offset in moved if abs(offset) < rate / 2]
    far = [(position, offset) for position, offset in moved if not abs(offset) < rate / 2]
    outcomes = (
        (near, "" if only_report else " It is shifted to match; --keep-tuning turns that off."),
        (far, " That is outside its band, so it is left as it is." if rate else " To shift it, give --sample-rate."),
    )
    for captures, outcome in outcomes:
        if captures:
            (position, offset), more = captures[0], len(captures) - 1
            warn(
                f"{recording.files[-1]} is tuned to {(centre + offset) / 1e6:.10g} MHz from sample {position}"
                f"{f' (and {more} more such captures)' * bool(more)}, but the first frequency is "
                f"{centre / 1e6:.10g} MHz.{outcome}"
            )
    if only_report or not near:
        return recording
    shifts = [(position, offset / rate if abs(offset) < rate / 2 else 0.0) for position, offset in offsets]
    return replace(_mixed(recording, False, shifts), frequency=centre, retunes=())


def _shifted(recording: Recording, swap_iq: bool, shift: float) -> Recording:
    rate = recording.sample_rate
    if shift and rate is None:
        raise InputError("a frequency shift needs the sample rate, which the files do not give. Add --sample-rate.")
    cycles = shift / (rate or 1)  # per sample
    if not abs(cycles) <= 0.5:
        raise InputError(
            f"--shift {shift:g} is beyond the recording's band. Give up to {(rate or 1) / 2:g} Hz either way."
        )
    centre = None if recording.frequency is None else recording.frequency - shift
    return replace(_mixed(recording, swap_iq, [(0, cycles)]), frequency=centre)


def _mixed(recording: Recording, swap_iq: bool, shifts: Sequence[tuple[int, float]]) -> Recording:
    """Mix with an oscillator of continuous phase. `shifts` are (position, cycles per sample from there), from 0."""
    starts, gap_positions = [position for position, _ in shifts], [position for position, _ in recording.gaps]
    lost_until = [0, *accumulate(lost for _, lost in recording.gaps)]

    def clock(position: int) -> int:
        return position + lost_until[bisect_right(gap_positions, position)]

    phases = [0.0]  # cycles, at each start
    for (start, cycles), (stop, _) in pairwise(shifts):
        phases.append((phases[-1] + cycles * (clock(stop) - clock(start))) % 1)

    @lru_cache(maxsize=1)
    def ramp(cycles: float, count: int) -> np.ndarray:
        # Q + jI is j times the conjugate.
        return (np.exp(2j * np.pi * cycles * np.arange(count)) * (1j if swap_iq else 1)).astype(np.complex64)

    def pieces(first: int = 0) -> Iterator[Piece]:
        for piece in recording.pieces(first):
            samples, done = piece.samples.copy("K"), 0
            if swap_iq:
                np.conjugate(samples, out=samples)
            while done < samples.shape[1]:
                index = bisect_right(starts, first + done) - 1
                start, cycles = shifts[index]
                most = min(starts[index + 1] - start, PIECE_SAMPLES) if index + 1 < len(starts) else PIECE_SAMPLES
                stop = min([samples.shape[1], done + most, *(later - first for later in starts[index + 1 : index + 2])])
                phase = (phases[index] + cycles * (clock(first + done) - clock(start))) % 1
                samples[:, done:stop] *= ramp(cycles, most)[: stop - done] * np.complex64(np.exp(2j * np.pi * phase))
                done = stop
            first += done
            yield Piece(samples, piece.lost)

    return replace(recording, pieces=pieces)


def _resampled(recording: Recording, step: float) -> Recording:
    from .resampling import resample

    gaps = tuple((math.ceil(position / step), max(round(lost / step), 1)) for position, lost in recording.gaps)

    def pieces(first: int = 0) -> Iterator[Piece]:
        arrays = resample((piece.samples for piece in recording.pieces()), recording.channels, step)
        return mark_gaps(_skip(arrays, first), gaps, first)

    list(resample([np.zeros((1, 8), np.complex64)], 1, 2.0))  # compile before samples flow
    return replace(
        recording,
        length=math.ceil(recording.length / step),
        pieces=pieces,
        bursts=tuple((round(start / step), round(count / step)) for start, count in recording.bursts),
        gaps=gaps,
        step=recording.step * step,
    )


def _skip(arrays: Iterable[np.ndarray], count: int) -> Iterator[np.ndarray]:
    for samples in arrays:
        yield samples[:, count:]
        count = max(count - samples.shape[1], 0)
