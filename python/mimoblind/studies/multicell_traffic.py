"""Packets from several cells at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..channel import Channel
from ..multicell import Link, Transmitter
from ..multicell.settings import CELLS
from .trials import Traffic


class CellTraffic(Traffic):
    """Traffic in which the next `cells` - 1 cells send in the same slots. Their users follow ours in the channel."""

    link: Link

    def __init__(self, link: Link, slots: int, cells: int, gap: int = 1000, **channel: Any) -> None:
        self.link, self.slots, self.gap = link, slots, gap
        self.channel = Channel(link, cells * link.transmitters, **channel)
        links = [link.replace(cell=(link.cell + step) % CELLS) for step in range(cells)]
        self._users = [Transmitter(cell, user) for cell in links for user in range(link.transmitters)]

    def pieces(self) -> Iterator[np.ndarray]:
        for slot in range(self.slots):
            bursts = np.vstack([user.burst(self.payload(index, slot), slot) for index, user in enumerate(self._users)])
            yield self.channel.process(np.pad(bursts, ((0, 0), (self.gap, 0))), [self.gap])
        yield self.channel.process(np.zeros((len(self._users), self.gap), dtype=np.complex64))
        yield self.channel.flush()
