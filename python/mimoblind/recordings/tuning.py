"""Bringing a recording to the centre frequency and sample rate that a receiver expects."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from .reader import check_rate
from .recording import PIECE_SAMPLES, Piece, Recording, mark_gaps

MOST_DECIMATION, MOST_INTERPOLATION = 1024, 64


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
        recording = _mixed(recording, swap_iq, shift)
    if resample_to is not None and recording.sample_rate is not None:
        step = recording.sample_rate / resample_to
        if not 1 / MOST_INTERPOLATION <= step <= MOST_DECIMATION:
            raise InputError(
                f"the recording's {recording.sample_rate:.10g} samples a second cannot be resampled to "
                f"{resample_to:.10g}: it may be {MOST_DECIMATION} times faster or {MOST_INTERPOLATION} times slower "
                "at most. Check the link's sample_rate, or give the recording's true rate with --sample-rate."
            )
        # A USRP reports its rate with a rounding error that is far below any crystal's.
        recording = _resampled(recording, step) if abs(step - 1) > 1e-7 else recording
        recording = replace(recording, sample_rate=float(resample_to))
    return recording


def _mixed(recording: Recording, swap_iq: bool, shift: float) -> Recording:
    rate = recording.sample_rate
    if shift and rate is None:
        raise InputError("a frequency shift needs the sample rate, which the files do not give. Add --sample-rate.")
    cycles = shift / (rate or 1)  # a sample
    if not abs(cycles) <= 0.5:
        raise InputError(
            f"--shift {shift:g} is beyond the recording's band. Give up to {(rate or 1) / 2:g} Hz either way."
        )

    def pieces(first: int = 0) -> Iterator[Piece]:
        # Q + jI is j times the conjugate.
        ramp = (np.exp(2j * np.pi * cycles * np.arange(PIECE_SAMPLES)) * (1j if swap_iq else 1)).astype(np.complex64)
        clock = first + sum(lost for position, lost in recording.gaps if position <= first)
        for piece in recording.pieces(first):
            samples, count, clock = piece.samples.copy("K"), piece.samples.shape[1], clock + piece.lost
            if swap_iq:
                np.conjugate(samples, out=samples)
            samples *= ramp[:count] * np.complex64(np.exp(2j * np.pi * (cycles * clock % 1)))
            clock += count
            yield Piece(samples, piece.lost)

    centre = recording.frequency
    return replace(recording, pieces=pieces, frequency=None if centre is None else centre - shift)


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
