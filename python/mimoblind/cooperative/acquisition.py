"""From a stream to bursts whose sensors have been estimated on their training."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..packets import LinkEstimate
from ..phy.pulses import PULSE_REACH, shape
from ..receiving.buffering import Counts, Job, Read, Scan
from .estimator import Estimate, Estimator
from .layout import GUARD_SLOTS, training
from .search import Search
from .settings import CooperativeLink

_SENSOR_FALSE_ALARM = 2e-3  # a sensor wrongly heard costs little; a weak one missed interferes


@dataclass(frozen=True, eq=False)
class Arrival:
    """A burst's training as it was heard. Delays and phases in `estimate` count from `origin`."""

    origin: int  # stream position
    estimate: Estimate

    @property
    def heard(self) -> list[int]:
        """The sensors that were detected."""
        return [k for k, detected in enumerate(self.estimate.detected.tolist()) if detected]

    def links(self, link: CooperativeLink) -> tuple[int, tuple[LinkEstimate, ...]]:
        """Return the burst's first sample, which is the mean over the sensors heard, and their estimates."""
        found, rate = self.estimate, link.sample_rate
        heard, delays = self.heard, found.delay.tolist()
        start = max(self.origin + round(sum(delays[k] for k in heard) / len(heard)), 0)
        antennas = list(zip(found.channel.tolist(), found.noise_var.tolist(), strict=True))  # lists are quicker here
        snr = {k: sum(abs(gains[k]) ** 2 / noise for gains, noise in antennas) / len(antennas) for k in heard}
        return start, tuple(
            LinkEstimate(
                transmitter=k,
                offset_hz=found.offset.item(k) * rate,
                delay_samples=self.origin - start + delays[k],
                snr_db=10 * math.log10(snr[k] * link.samples_per_symbol),
                offset_std_hz=found.offset_std.item(k) * rate,
                delay_std_samples=found.delay_std.item(k),
                channel=found.channel[:, k : k + 1],
            )
            for k in heard
        )

    def span(self, burst_samples: int) -> Read:
        """Return the samples that hold every sensor's burst."""
        latest = max(self.estimate.delay.item(k) for k in self.heard)
        return Read(self.origin, int(latest) + burst_samples)

    def counted_from(self, origin: int) -> "Arrival":
        """Return the same arrival with its delays and phases counted from another stream position."""
        found, shift = self.estimate, origin - self.origin
        channel = found.channel * np.exp(2j * np.pi * found.offset * shift)
        return Arrival(origin, replace(found, delay=found.delay - shift, channel=channel))

    def updated(self, **fields: np.ndarray) -> "Arrival":
        """Return a copy with better values for some of the estimate's fields."""
        return Arrival(self.origin, Estimate(**vars(self.estimate) | fields))


# Reads the burst after an arrival and yields its job. It returns the burst's length, or None for no burst.
TakeBurst = Callable[[Arrival], Generator[Read | Job, Any, int | None]]


class Acquisition:
    """Runs the search, and the estimator wherever the search triggers."""

    def __init__(self, link: CooperativeLink) -> None:
        sps = link.samples_per_symbol
        self._link = link
        self._search = Search(link)
        self._spread = int(np.ceil((2 * link.max_delay + 0.5) * sps))  # samples either side of the strongest
        self._lead = self._spread + PULSE_REACH * sps
        # The stretch ends before the data of the earliest sensor possible begin.
        self._stretch = (PULSE_REACH + link.training_length + GUARD_SLOTS - 2) * sps
        self._estimator = Estimator(
            shape(training(link), sps, link.rolloff),
            (link.receive_antennas, self._stretch),
            delays=2 * self._spread + 1,
            max_offset=link.max_frequency_offset / link.sample_rate,
            false_alarm=_SENSOR_FALSE_ALARM,
            remove_dc=True,
        )
        self.lookback = self._search.block_samples

    def scan(self, start: int, counts: Counts, take_burst: TakeBurst) -> Scan:
        """Walk along the stream from `start`, handing each arrival to `take_burst`."""
        position = start - self._lead
        while True:
            block = yield Read(position, self._search.block_samples)
            resume = position + self._search.stride
            for peak in self._search.peaks(block):
                counts.triggers += 1
                origin = position + peak - self._lead
                stretch = yield Read(origin, self._stretch)
                arrival = Arrival(origin, self._estimator(stretch, self._link.method))
                if not arrival.heard:
                    continue
                counts.detections += 1
                length = yield from take_burst(arrival)
                if length is not None:
                    resume = origin + length - self._spread  # the earliest that another burst could start
                    break
            position = resume
