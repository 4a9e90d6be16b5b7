"""Replaying a recording."""

from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path

import pmt

from mimoblind import InputError
from mimoblind.recordings import Recording, open_recording

from .base import Block, Tag
from .bursts import LENGTH_KEY
from .time_tags import time_value


class sigmf_source(Block):
    """Plays a recording as a USRP would deliver it: one output a channel, or one vector output.

    An rx_time tag marks the start and each gap, and a packet_len tag each annotated burst. `channels`,
    if given, is the number that the flowgraph expects.
    """

    def __init__(
        self,
        recording: Recording | str | Path | Sequence[str | Path],
        channels: int | None = None,
        repeat: bool = False,
        vector: bool = False,
    ) -> None:
        self.recording = recording if isinstance(recording, Recording) else open_recording(recording)
        if channels not in (None, self.recording.channels):
            raise InputError(f"the recording has {self.recording.channels} channels, not {channels}. Change Channels.")
        super().__init__("mimoblind source", outputs=self.recording.channels, vector_out=vector)
        self.position = 0  # samples read in this pass
        self._repeat = repeat
        self._pieces = self.recording.pieces()
        self._clock = 0  # samples since the start, lost ones included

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
        if rate and (piece.lost or not self._clock):
            self._clock += piece.lost
            tags += [
                Tag(0, "rx_time", time_value(self._clock / rate)),
                Tag(0, "rx_rate", pmt.from_double(rate)),
            ]
        self.emit(piece.samples, tags)
        self.position += count
        self._clock += count
        return True
