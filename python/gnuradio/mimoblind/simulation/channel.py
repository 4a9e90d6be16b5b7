"""The simulated MIMO channel as a block."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from mimoblind import InputError, Link
from mimoblind.channel import Channel, channel_settings, load_gains
from mimoblind.channel.propagation import prepare
from mimoblind.schemes import as_link

from ..metadata.bursts import LENGTH_KEY
from ..runtime.base import Block, Tag
from .channel_inputs import POLL, ChannelInputs

_FILE_PIECE = 1 << 16  # samples


class channel(Block):
    """One input per transmit antenna, transmitter by transmitter, and one output per receive antenna.

    `keys` are those of mimoblind.channel.ChannelSettings; `gains` may also be a file's path, and None
    takes the default. A packet_len tag marks a new burst, for which the channel is drawn afresh. A transmitter
    that is idle between bursts counts as silent.
    With `vector`, the output is one vector stream. `model.draws` holds the truth, for reports.
    """

    def __init__(
        self, link: Link | str | Path, transmitters: int | None = None, vector: bool = False, **keys: Any
    ) -> None:
        link = as_link(link)
        self.model = Channel(link, transmitters, **_given(keys))
        prepare()
        inputs = self.model.transmitters * link.transmit_antennas
        joiner = ChannelInputs(link, self.model.transmitters, lambda: self.peers, self.warn_once)
        super().__init__("mimoblind channel", inputs, link.receive_antennas, vector_out=vector, joiner=joiner)
        self._worker.set_blkd_input_timer_value(round(1000 * POLL))
        self._lock = threading.Lock()

    @property
    def latency(self) -> int:  # type: ignore[override]
        return self.model.latency + self.model.longest_delay

    def update(self, **keys: Any) -> None:
        """Change settings while the flowgraph runs, as sliders do. A refused change is only reported."""
        super().update(**{name: keys.pop(name) for name in ("link", "transmitters", "vector", "seed") if name in keys})
        try:
            with self._lock:
                self.model.update(**_given(keys))
        except InputError as error:
            self.warn(f"settings unchanged: {error}")

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        lengths = {tag.index: _length(tag) for tag in tags if tag.key == LENGTH_KEY}
        with self._lock:
            self.emit(self.model.process(samples, lengths))

    def pause(self) -> None:
        with self._lock:
            self.emit(self.model.flush())

    def resume(self) -> None:
        # A duplex receiver has lost its copy of the samples held here, and would be out of step by as many.
        with self._lock:
            self.model.flush()
        self._worker.outbox.clear()

    def finish(self) -> None:
        self.pause()


class FileChannel(channel):
    """The channel for files, which one seed must reproduce to the bit.

    The model's rounding depends on how the stream is cut, so it gets pieces of one size, whatever the scheduler offers.
    """

    def __init__(self, link: Link, transmitters: int, **keys: Any) -> None:
        super().__init__(link, transmitters, **keys)
        self._held: np.ndarray = np.empty((transmitters * link.transmit_antennas, 0), dtype=np.complex64)
        self._held_tags: list[Tag] = []

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        self._held_tags += [tag._replace(index=tag.index + self._held.shape[1]) for tag in tags]
        self._held = np.hstack([self._held, samples])
        while self._held.shape[1] >= _FILE_PIECE:
            self._release(_FILE_PIECE)

    def pause(self) -> None:
        self._release(self._held.shape[1])
        super().pause()

    def _release(self, count: int) -> None:
        super().process(self._held[:, :count], [tag for tag in self._held_tags if tag.index < count])
        self._held = self._held[:, count:]
        self._held_tags = [tag._replace(index=tag.index - count) for tag in self._held_tags if tag.index >= count]


def check_settings(link: Link, transmitters: int | None, **keys: Any) -> None:
    """Raise the InputError that `channel` would, without making one."""
    channel_settings(link, **_given(keys)).check_against(link, transmitters or link.transmitters)


def _length(tag: Tag) -> int:
    """Return a burst's length, or 0 if its tag does not hold one."""
    return max(pmt.to_long(tag.value), 0) if pmt.is_integer(tag.value) else 0


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys that are not None, with the gains read from their file."""
    keys = {key: value for key, value in keys.items() if value is not None}
    return keys | ({"gains": load_gains(keys["gains"])} if isinstance(keys.get("gains"), str | Path) else {})
