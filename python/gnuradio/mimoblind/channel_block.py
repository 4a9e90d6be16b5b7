"""The simulated MIMO channel as a block."""

import threading
from pathlib import Path
from typing import Any

import numpy as np

from mimoblind import InputError, Link
from mimoblind.channel import Channel, load_gains
from mimoblind.phy.interpolation import interpolate
from mimoblind.schemes import as_link

from .base import Block, Tag
from .bursts import LENGTH_KEY


class channel(Block):
    """One input a transmit antenna, transmitter by transmitter, and one output a receive antenna.

    `keys` are those of mimoblind.channel.ChannelSettings; `gains` may also be a file's path, and None
    takes the default. A packet_len tag on input 0 marks a new burst, for which the channel is drawn afresh.
    With `vector`, the output is one vector stream. `model.draws` holds the truth, for reports.
    """

    def __init__(
        self, link: Link | str | Path, transmitters: int | None = None, vector: bool = False, **keys: Any
    ) -> None:
        link = as_link(link)
        keys = {key: value for key, value in keys.items() if value is not None}
        if isinstance(keys.get("gains"), str | Path):
            keys["gains"] = load_gains(keys["gains"])
        self.model = Channel(link, transmitters, **keys)
        interpolate(np.zeros(1), np.zeros(1))  # compiles it before samples flow
        inputs = self.model.transmitters * link.transmit_antennas
        super().__init__("mimoblind channel", inputs, link.receive_antennas, vector_out=vector)
        self._lock = threading.Lock()

    def update(self, **keys: Any) -> None:
        """Change settings while the flowgraph runs, as sliders do. A refused change is only reported."""
        try:
            with self._lock:
                self.model.update(**{key: value for key, value in keys.items() if value is not None})
        except InputError as error:
            self.warn(f"settings unchanged: {error}")

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        with self._lock:
            self.emit(self.model.process(samples, [tag.index for tag in tags if tag.key == LENGTH_KEY]))

    def finish(self) -> None:
        with self._lock:
            self.emit(self.model.flush())
