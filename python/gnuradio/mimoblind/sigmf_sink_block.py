"""Recording streams as SigMF."""

import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pmt

from mimoblind import Link
from mimoblind.recordings import RecordingWriter

from .alignment import TimeAligner
from .base import Block, Tag
from .bursts import LENGTH_KEY
from .time_tags import GapFinder, exact_time, tagged_number

_PLAUSIBLE_UTC = 10**9, 10**10  # seconds; a radio's time outside counts from its power-up


class sigmf_sink(Block):
    """Writes one input a channel, or one vector input, to one recording that carries `link`.

    A packet_len tag becomes an annotation. A radio's tags give the true rate, frequency and time, and a gap
    or a retune that they reveal starts a new capture.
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
        joiner = TimeAligner(sample_rate, self.warn_once, check_rate=False)
        super().__init__("mimoblind sink", channels, vector_in=vector, joiner=joiner)
        self.gaps = 0
        self._frequency = frequency
        self._finder = GapFinder(sample_rate)
        self._lost = 0
        self._to_utc: Fraction | None = None  # what to add to the radio's time

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        writer, first = self.writer, self.writer.samples
        if not first and 0 < (rate := tagged_number(tags, "rx_rate") or 0) < 1e12:
            self._finder.sample_rate = rate
            writer.set_sample_rate(rate)
        for tag in tags:
            if tag.key == LENGTH_KEY:
                writer.annotate(first + tag.index, pmt.to_python(tag.value))
        for stretch in self._finder.split(samples, tags):
            # The tags of a vector stream hold every channel's frequency; the first channel's is kept.
            here = [tag for tag in reversed(tags) if tag.index == writer.samples - first]
            frequency = tagged_number(here, "rx_freq") or self._frequency
            if stretch.lost:
                self.gaps += 1
                self._lost += max(stretch.lost, 1)
            if stretch.lost or frequency != self._frequency or (stretch.time and not writer.samples):
                self._frequency = frequency
                utc = None if stretch.time is None else self._utc(exact_time(stretch.time), stretch.lost < 0)
                writer.begin_capture(frequency, writer.samples + self._lost if writer.samples else None, utc)
            writer.write(stretch.samples)

    def close(self) -> None:
        self.writer.close()

    def _utc(self, radio_time: Fraction, set_back: bool) -> Fraction:
        if _PLAUSIBLE_UTC[0] < radio_time < _PLAUSIBLE_UTC[1]:
            return radio_time
        if self._to_utc is None or set_back:
            self._to_utc = Fraction(time.time()) - radio_time
        return radio_time + self._to_utc
