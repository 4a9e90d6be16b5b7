"""The stage before a receiver that removes a cheap radio's carrier offset."""

import dataclasses
from collections import deque
from pathlib import Path

import numpy as np

from mimoblind import Link, Packet
from mimoblind.receiving.common_offset import CommonOffset
from mimoblind.schemes import as_link

from ..runtime.alignment import TimeAligner
from ..runtime.base import Block, Tag

_BEHIND = 0.75  # share of the input buffer, from which a live block seeks nothing
_BEHIND_ONCE_FOUND = 0.25


class common_offset(Block):
    """Finds a link's transmitters within `max_offset` Hz either way, and moves them to zero for its receiver.

    It has an input and an output per antenna or, with `vector`, one vector of each. Samples and tags keep their places.
    If `live`, it does not search while it is behind its radio.
    """

    def __init__(self, link: Link | str | Path, max_offset: float, vector: bool = False, live: bool = False) -> None:
        link = as_link(link)
        self._stage = CommonOffset(link, max_offset)
        antennas, joiner = link.receive_antennas, TimeAligner(link.sample_rate, self.warn_once)
        super().__init__("mimoblind offset", antennas, antennas, vector_in=vector, vector_out=vector, joiner=joiner)
        self.latency = self._stage.latency
        self._live = live
        self._tags: deque[Tag] = deque()  # of the held samples, by stream position
        self._taken = self._given = 0  # samples
        self._announced: float | None = None  # Hz

    @property
    def offset_hz(self) -> float | None:
        """The offset that is being removed, or None until a packet has been found."""
        return self._stage.offset_hz

    def restore(self, packet: Packet) -> Packet:
        """Return a packet of the receiver behind this block, with the offsets that its transmitters really have."""
        removed = self._stage.removed_at(packet.sample + packet.length // 2)
        links = tuple(dataclasses.replace(heard, offset_hz=heard.offset_hz + removed) for heard in packet.links)
        return dataclasses.replace(packet, links=links)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        self._tags += (tag._replace(index=self._taken + tag.index) for tag in tags)
        self._taken += samples.shape[1]
        allowed = (_BEHIND if self.offset_hz is None else _BEHIND_ONCE_FOUND) * self.buffer_samples
        self._give(self._stage.process(samples, hurry=self._live and samples.shape[1] > allowed))

    def finish(self) -> None:
        self._give(self._stage.flush())

    def _change_live(self, live: bool) -> None:
        self._live = live

    def _give(self, samples: np.ndarray) -> None:
        first, self._given = self._given, self._given + samples.shape[1]
        tags = []
        while self._tags and self._tags[0].index < self._given:
            tag = self._tags.popleft()
            tags.append(tag._replace(index=tag.index - first))
        self.emit(samples, tags)
        offset, narrow = self.offset_hz, self._stage.link.max_frequency_offset
        if offset is not None and (self._announced is None or abs(offset - self._announced) > max(narrow, 100)):
            self._announced = offset
            self.warn(f"removing a common carrier offset of {offset:+.0f} Hz")
