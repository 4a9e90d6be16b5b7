"""Replaying a recording."""

import sys
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pmt

from mimoblind import InputError
from mimoblind.recordings import Recording, open_recording, tune
from mimoblind.recordings.reader import time_range
from mimoblind.text import printable

from .base import Block, Tag
from .bursts import LENGTH_KEY
from .time_tags import time_value


class sigmf_source(Block):
    """Plays a recording of any form as a USRP would deliver it: one output a channel, or one vector output.

    An rx_time tag marks the start and each gap, and a packet_len tag each annotated burst. `channels`,
    if given, is the number that the flowgraph expects. `swap_iq`, `shift` and `resample_to` are those of
    `tune`, and `options` those of `open_recording`.
    """

    def __init__(
        self,
        recording: Recording | str | Path | Sequence[str | Path],
        channels: int | None = None,
        repeat: bool = False,
        vector: bool = False,
        *,
        swap_iq: bool = False,
        shift: float = 0.0,
        resample_to: float | None = None,
        **options: Any,
    ) -> None:
        self._warned: set[str] = set()
        if not isinstance(recording, Recording):
            start, stop = options.pop("start", 0.0), options.pop("stop", None)
            whole = open_recording(recording, channels=channels, **{"warn": self._warn_once, **options})
            recording = time_range(replace(whole, sample_rate=whole.sample_rate or resample_to), start, stop)
        elif options:
            raise InputError(f"{', '.join(options)} cannot apply to an open recording. Give it to open_recording.")
        if channels not in (None, recording.channels):
            raise InputError(f"the recording has {recording.channels} channels, not {channels}. Change Channels.")
        if repeat and recording.piped:
            raise InputError("a pipe can be read only once. Turn Repeat off.")
        self.recording = tune(recording, swap_iq=swap_iq, shift=shift, resample_to=resample_to)
        if self.recording.gaps and not self.recording.sample_rate:
            self._warn_once("the recording's gaps cannot be tagged without its sample rate. Give that.")
        super().__init__("mimoblind source", outputs=self.recording.channels, vector_out=vector)
        self.position = 0  # samples read in this pass
        self._repeat = repeat
        self._pieces = self.recording.pieces()
        self._clock = 0  # samples since the start, lost ones included
        self._time_due = True

    def generate(self) -> bool:
        piece = next(self._pieces, None)
        if piece is None and self._repeat and self.position:
            self._pieces, self.position = self.recording.pieces(), 0
            piece = next(self._pieces, None)
        if piece is None:
            return False
        count, rate, bursts = piece.samples.shape[1], self.recording.sample_rate, self.recording.bursts
        here = bursts[bisect_left(bursts, (self.position, 0)) : bisect_left(bursts, (self.position + count, 0))]
        tags = [Tag(start - self.position, LENGTH_KEY, pmt.from_long(length)) for start, length in here]
        self._clock += piece.lost
        self._time_due |= piece.lost != 0
        if rate and count and self._time_due:
            tags += [Tag(0, "rx_time", time_value(self._clock / rate)), Tag(0, "rx_rate", pmt.from_double(rate))]
            if self.recording.frequency is not None:
                tags.append(Tag(0, "rx_freq", pmt.from_double(self.recording.frequency)))
            self._time_due = False
        self.emit(piece.samples, tags)
        self.position += count
        self._clock += count
        return True

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            print(f"mimoblind source: {printable(text)}", file=sys.stderr)
