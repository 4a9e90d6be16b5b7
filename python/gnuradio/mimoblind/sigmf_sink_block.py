"""Recording streams as SigMF."""

from pathlib import Path

import numpy as np
import pmt

from mimoblind import Link
from mimoblind.recordings import RecordingWriter

from .base import Block, Tag
from .bursts import LENGTH_KEY
from .time_tags import GapFinder


class sigmf_sink(Block):
    """Writes one input a channel, or one vector input, to one recording that carries `link`.

    A packet_len tag becomes an annotation, and a gap that rx_time tags reveal starts a new capture.
    """

    def __init__(
        self,
        path: str | Path,
        sample_rate: float,
        channels: int = 1,
        link: Link | None = None,
        frequency: float | None = None,
        overwrite: bool = False,
        vector: bool = False,
    ) -> None:
        self.writer = RecordingWriter(path, sample_rate, channels, link=link, frequency=frequency, overwrite=overwrite)
        super().__init__("mimoblind sink", channels, vector_in=vector)
        self._frequency = frequency
        self._gaps = GapFinder(sample_rate)
        self._lost = 0

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        for tag in tags:
            if tag.key == LENGTH_KEY:
                self.writer.annotate(self.writer.samples + tag.index, pmt.to_python(tag.value))
        for stretch in self._gaps.split(samples, tags):
            if stretch.lost:
                self._lost += max(stretch.lost, 1)
                self.writer.begin_capture(self._frequency, self.writer.samples + self._lost)
            self.writer.write(stretch.samples)

    def close(self) -> None:
        self.writer.close()
