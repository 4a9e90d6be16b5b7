"""Replaying a recording."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import pmt

from mimoblind import InputError, Link
from mimoblind.recordings import Recording, open_recording, tune
from mimoblind.recordings.reader import time_range
from mimoblind.schemes import as_link

from ..metadata.bursts import LENGTH_KEY
from ..metadata.recorded_link import link_tag
from ..metadata.time_tags import exact_time_value
from ..runtime import notices
from ..runtime.base import Block, Tag
from .stand_in import stand_in_capture


class sigmf_source(Block):
    """Plays a recording of any form as a USRP would deliver it: one output per channel, or one vector output.

    An rx_time tag marks the start and each gap, and a packet_len tag each annotated burst. `channels`,
    if given, is the number that the flowgraph expects. `swap_iq`, `shift` and `resample_to` are those of
    `tune`, and `options` those of `open_recording`.

    A receiver downstream is told the link that the files were recorded with. `simulate` is a link: if the files do
    not exist, a simulated capture of it plays in their place.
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
        simulate: Link | str | Path | None = None,
        **options: Any,
    ) -> None:
        self._said: set[str] = set()
        self._opening_tags: list[Tag] = []
        self._start_time = Fraction(0)
        if not isinstance(recording, Recording):
            start, stop = options.pop("start", 0.0), options.pop("stop", None)
            whole = None if simulate is None else stand_in_capture(recording, as_link(simulate), self._warn_once)
            whole = whole or open_recording(recording, channels=channels, **{"warn": self._warn_once, **options})
            self._opening_tags = [link_tag(whole.link)] if whole.link else []
            recording = time_range(replace(whole, sample_rate=whole.sample_rate or resample_to), start, stop)
            self._start_time = _start_time(whole, recording.origin - whole.origin)
        elif options:
            raise InputError(f"{', '.join(options)} cannot apply to an open recording. Give it to open_recording.")
        if channels not in (None, recording.channels):
            made = f"was made with a {recording.link.get('scheme')!s:.40} link and " if recording.link else ""
            raise InputError(
                f"the recording {made}has {recording.channels} channels, not {channels}. Change Channels, "
                "or use the link that it was made with."
            )
        if repeat and recording.piped:
            raise InputError("a pipe can be read only once. Turn Repeat off.")
        self.recording = tune(recording, swap_iq=swap_iq, shift=shift, resample_to=resample_to)
        if self.recording.gaps and not self.recording.sample_rate:
            self._warn_once("the recording's gaps cannot be tagged without its sample rate. Give that.")
        super().__init__("mimoblind source", outputs=self.recording.channels, vector_out=vector)
        self.write_in_bulk()
        self.steady_outputs = 0 if self.recording.piped else self.recording.channels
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
            time = max(self._start_time + self._clock / Fraction(rate), Fraction(0))
            tags += [Tag(0, "rx_time", exact_time_value(time)), Tag(0, "rx_rate", pmt.from_double(rate))]
            if self.recording.frequency is not None:
                tags.append(Tag(0, "rx_freq", pmt.from_double(self.recording.frequency)))
            self._time_due = False
        if count:
            tags, self._opening_tags = tags + self._opening_tags, []
        self.emit(piece.samples, tags)
        self.position += count
        self._clock += count
        return True

    def resume(self) -> None:
        self._time_due = True  # as a radio does, so that a receiver learns what was lost

    def _change_repeat(self, repeat: bool) -> None:
        self._repeat = repeat and not self.recording.piped

    def _warn_once(self, text: str) -> None:
        """As `warn_once`, which is not to be had until the number of outputs is known."""
        if text not in self._said:
            self._said.add(text)
            notices.say("mimoblind source", text)


def _start_time(recording: Recording, first: int) -> Fraction:
    """Return the time of sample `first` by the radio's clock, or 0 where the files do not give that."""
    if (stamp := recording.stamps.get("radio")) is None or not recording.sample_rate:
        return Fraction(0)
    lost = sum(lost for position, lost in recording.gaps if position <= first)
    return stamp.seconds + (first + lost) / Fraction(recording.sample_rate)
