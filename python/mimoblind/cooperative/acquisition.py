"""From a stream to bursts whose sensors have been estimated on their training."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..packets import LinkEstimate, MethodEstimate
from ..phy.pulses import PULSE_REACH, shape
from ..preparation import is_on_demand
from ..receiving.blockers import blocker_ends, blocker_null
from ..receiving.buffering import Counts, Job, Peek, Read, Scan
from .detector import TrainingDetector
from .estimator import Estimate, Estimator, sensor_snrs
from .layout import GUARD_SLOTS, training
from .lulls import Lulls
from .settings import CooperativeLink

_SENSOR_FALSE_ALARM = 2e-3  # a sensor wrongly heard costs little; a weak one missed interferes


@dataclass(eq=False)
class Arrival:
    """A burst's training as it was heard. Delays and phases in `estimate` count from `origin`."""

    origin: int  # stream position
    estimate: Estimate
    null: np.ndarray | None = None  # (M, M): the projection through which a foreign packet let it be heard
    snrs: dict[int, float] | None = None  # each sensor's Es/N0 over all its paths, where those were fitted

    def __post_init__(self) -> None:
        self.heard = [k for k, is_heard in enumerate(self.estimate.detected.tolist()) if is_heard]  # the sensors

    def nulled(self, samples: np.ndarray) -> np.ndarray:
        """Return `samples` (M, n) as the estimate saw them."""
        return samples if self.null is None else self.null @ samples

    def links(self, link: CooperativeLink, first: Estimate | None = None) -> tuple[int, tuple[LinkEstimate, ...]]:
        """Return the burst's first sample, which is the mean over the sensors heard, and their estimates.

        `first` is what the method found in the training, if this arrival has been improved since.
        """
        found, first, rate = self.estimate, first or self.estimate, link.sample_rate
        start = max(self.origin + round(sum(map(found.delay.item, self.heard)) / len(self.heard)), 0)
        snrs, links = self.snrs or sensor_snrs(found, link.samples_per_symbol / len(found.channel)), []
        for k in self.heard:
            offset_std, delay_std = found.offset_std.item(k) * rate, found.delay_std.item(k)
            estimate = LinkEstimate(
                transmitter=k,
                offset_hz=found.offset.item(k) * rate,
                delay_samples=self.origin - start + found.delay.item(k),
                snr_db=10 * math.log10(snrs[k]),
                offset_std_hz=None if math.isnan(offset_std) else offset_std,
                delay_std_samples=None if math.isnan(delay_std) else delay_std,
                channel=found.channel[:, k : k + 1],
                by_method=MethodEstimate(first.channel[:, k, None, None], first.offset.item(k) * rate),
            )
            links.append(estimate)
        return start, tuple(links)

    def span(self, burst_samples: int) -> Read:
        """Return the samples that hold every sensor's burst."""
        latest = max(map(self.estimate.delay.item, self.heard))
        return Read(self.origin, int(latest) + burst_samples)

    def counted_from(self, origin: int) -> "Arrival":
        """Return the same arrival with its delays and phases counted from another stream position."""
        found, shift = self.estimate, origin - self.origin
        channel = found.channel * np.exp(2j * np.pi * found.offset * shift)
        return Arrival(origin, replace(found, delay=found.delay - shift, channel=channel), self.null)

    def updated(self, **fields: np.ndarray) -> "Arrival":
        """Return a copy with better values for some of the estimate's fields."""
        return Arrival(self.origin, Estimate(**vars(self.estimate) | fields), self.null)


# Reads the burst after an arrival and yields its job. It returns the burst's length, or None for no burst.
TakeBurst = Callable[[Arrival], Generator[Read | Job, Any, int | None]]
# Returns the earliest stream position at which another burst could start, or None if it found no burst.
Attempt = Generator[Read | Job, Any, int | None]


class Acquisition:
    """Runs the search, and the estimator wherever the search triggers."""

    def __init__(self, link: CooperativeLink) -> None:
        sps = link.samples_per_symbol
        self._link = link
        self._detector = TrainingDetector(link)
        self._spread = int(np.ceil((2 * link.max_delay + 0.5) * sps))  # samples either side of the strongest
        self._lulls = Lulls(link, 2 * self._spread)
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
            for_a_stream=not is_on_demand(),
        )
        self.lookahead = self._detector.block_samples
        self.lookback = 2 * self._detector.block_samples

    def scan(self, start: int, counts: Counts, take_burst: TakeBurst) -> Scan:
        """Walk along the stream from `start`, handing each arrival to `take_burst`."""
        detector, lulls, sps = self._detector, self._lulls, self._link.samples_per_symbol
        position = free = start - self._lead  # no burst begins before `free`
        tried = None  # the position of a peak at an edge, which the full search need not try again
        lulls.restart()
        while True:
            block = yield Peek(position, detector.block_samples)
            quiet, is_edge = lulls.skip(position, block, position == free)
            position += quiet
            for peak in detector.peaks((yield Read(position, detector.edge_samples)))[0][:1] if is_edge else ():
                resume = yield from self._try(tried := position + peak, None, counts, take_burst)
                if resume is not None:
                    position = free = resume
            if quiet:
                continue
            block = np.array(block, order="C")
            peaks, searched = detector.peaks(block, first_only=True)
            events = [(peak, False) for peak in peaks] + [(end, True) for end in blocker_ends(block, sps, searched)]
            if not events:
                lulls.note_empty(position, block)
            resume = None
            for column, is_blocker in sorted(events):
                if is_blocker:
                    resume = yield from self._look_beneath(position + column, free, counts, take_burst)
                elif position + column != tried:
                    resume = yield from self._try(position + column, None, counts, take_burst)
                if resume is not None:
                    free = resume
                    break
            position = position + searched if resume is None else resume

    def _look_beneath(self, end: int, free: int, counts: Counts, take_burst: TakeBurst) -> Attempt:
        """Search again before the `end` of something loud, with its direction nulled: it may have hidden a burst."""
        first = end - self._detector.stride
        block = yield Read(first, self._detector.block_samples)
        null = blocker_null(block[:, : end - first], self._link.samples_per_symbol)
        for peak in self._detector.peaks(null @ block)[0]:
            if first + peak >= free and (resume := (yield from self._try(first + peak, null, counts, take_burst))):
                return resume
        return None

    def _try(self, peak: int, null: np.ndarray | None, counts: Counts, take_burst: TakeBurst) -> Attempt:
        counts.triggers += 1
        origin = peak - self._lead
        stretch = yield Read(origin, self._stretch)
        estimate = self._estimator(stretch if null is None else null @ stretch, self._link.method)
        arrival = Arrival(origin, estimate, null)
        if not arrival.heard:
            return None
        counts.detections += 1
        length = yield from take_burst(arrival)
        if length is None:
            return None
        self._lulls.note_burst(origin + length, estimate)
        return origin + length - self._spread
