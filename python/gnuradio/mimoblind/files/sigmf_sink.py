"""Recording streams as SigMF."""

import math
import time
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pmt

from mimoblind import Link
from mimoblind.recordings import RecordingWriter
from mimoblind.recordings.recording import RATE_TOLERANCE

from ..metadata.bursts import LENGTH_KEY
from ..metadata.time_tags import GapFinder, Stretch, exact_time, tagged_number
from ..runtime.alignment import TimeAligner
from ..runtime.base import Block, Tag

_PLAUSIBLE_UTC = 10**9, 10**10  # seconds; a radio's time outside counts from its power-up
_LINGER = 0.02  # seconds
_COERCED_RATE = 0.01  # how far a radio's true rate may lie from the one asked for


class sigmf_sink(Block):
    """Writes one input per channel, or one vector input, to one recording that carries `link`.

    A packet_len tag becomes an annotation. A radio's tags give the true rate, frequency and time, and a gap
    or a retune that they reveal starts a new capture. A rate tag that is far from `sample_rate` gets a warning
    and is not stored, since a decimator passes the radio's tag on unchanged.
    """

    records = True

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
        self._doubted_rate: float | None = None
        self._finder = GapFinder(sample_rate)
        self._lost = 0
        self._to_utc: Fraction | None = None  # what to add to the radio's time

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        writer, first = self.writer, self.writer.samples
        writer.reopen()  # unlock() stops and starts every block
        if rate := tagged_number(tags, "rx_rate"):
            self._take_rate(rate)
        for tag in tags:
            if tag.key == LENGTH_KEY and pmt.is_integer(tag.value):
                writer.annotate(first + tag.index, max(pmt.to_long(tag.value), 0))
        retunes = {tag.index for tag in tags if tag.key == "rx_freq"}
        for start, stop in pairwise(sorted({0, *retunes, samples.shape[1]})):
            inside = [tag._replace(index=tag.index - start) for tag in tags if start <= tag.index < stop]
            # The tags of a vector stream hold every channel's frequency; the first channel's is kept.
            frequency = tagged_number(inside[::-1], "rx_freq") or self._frequency
            for stretch in self._finder.split(samples[:, start:stop], inside):
                self._write(stretch, frequency if frequency is None or math.isfinite(frequency) else self._frequency)
        self.linger(samples.shape[1], self._finder.sample_rate, _LINGER)

    def _take_rate(self, tagged: float) -> None:
        stored = self._finder.sample_rate
        if not self.writer.samples and abs(tagged / stored - 1) <= _COERCED_RATE:
            self._finder.sample_rate = tagged
            self.writer.set_sample_rate(tagged)
        elif abs(tagged / stored - 1) > RATE_TOLERANCE and tagged != self._doubted_rate:
            self._doubted_rate = tagged
            self.warn(
                f"an rx_rate tag says {tagged:.10g} samples per second, but the recording is stored as {stored:.10g}. "
                "Unless a resampler lies between, correct the sink's sample rate, or replay with --sample-rate."
            )

    def _write(self, stretch: Stretch, frequency: float | None) -> None:
        writer = self.writer
        if stretch.lost:
            self.gaps += 1
            self._lost += max(stretch.lost, 1)
        if stretch.lost or frequency != self._frequency or (stretch.time and not writer.samples):
            self._frequency = frequency
            radio_time = None if stretch.time is None else exact_time(stretch.time)
            utc = None if radio_time is None else self._utc(radio_time, stretch.lost < 0)
            writer.begin_capture(frequency, writer.samples + self._lost if writer.samples else None, utc, radio_time)
        writer.write(stretch.samples)

    def close(self) -> None:
        self.writer.close()

    def _utc(self, radio_time: Fraction, set_back: bool) -> Fraction:
        if _PLAUSIBLE_UTC[0] < radio_time < _PLAUSIBLE_UTC[1]:
            return radio_time
        if self._to_utc is None or set_back:
            self._to_utc = Fraction(time.time()) - radio_time
        return radio_time + self._to_utc
