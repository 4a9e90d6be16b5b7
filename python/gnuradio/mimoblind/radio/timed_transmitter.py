"""A transmitter whose bursts are timed from a radio's own clock."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from mimoblind import InputError, Link, make_transmitter
from mimoblind.sync.node import PADDING, Health

from ..metadata.bursts import burst_tags
from ..metadata.time_tags import exact_time_value
from ..runtime.base import Tag
from ..transceivers.transmitter import MAX_SILENCE, PacketSource
from .base import BaseRadio
from .events import BurstReports
from .settings import BURST_GUARD

_LEAD = Fraction(1, 5)  # seconds by which a burst is handed to the radio ahead of its time
_NAP = 0.02  # seconds


class timed_transmitter(PacketSource):
    """Sends `packets` as padded bursts with at least `gap` samples between them, and ends once they have gone."""

    def __init__(self, link: Link, index: int, gap: int, packets: Iterable[bytes]) -> None:
        if not 0 <= gap <= MAX_SILENCE:
            raise InputError(f"gap = {gap!r} is not allowed. Use 0 to {MAX_SILENCE} samples.")
        self._transmitter = make_transmitter(link, index)
        super().__init__("mimoblind transmitter", link, packets, outputs=link.transmit_antennas)
        self.health = Health()
        self.emitted = 0  # samples
        self._gap = max(gap - 2 * PADDING, BURST_GUARD)
        self._next: Fraction | None = None  # time of the next burst
        self._end = Fraction(0)  # of the latest burst
        self._all_queued = False
        self._reports = BurstReports(self.health)
        self.subscribe("async_msgs", self._reports.take)
        self._worker.set_blkd_input_timer_value(1)  # or the scheduler adds 250 ms to each nap

    def attach(self, radio: BaseRadio) -> None:
        """Take the time from `radio`. Call this before the flowgraph starts."""
        self._radio, self._rate = radio, Fraction(radio.sample_rate)
        radio.driver.keep_pace_with(self)

    def generate(self) -> bool:
        if self._all_queued or (self._next is not None and self._next - self._radio.now() > _LEAD):
            self._radio.driver.sleep(_NAP)
        else:
            self._all_queued = not super().generate()
        return not self._all_queued or self._radio.now() < self._end + _LEAD  # stays for the radio's last reports

    def make_burst(self, payload: bytes, sequence: int, tags: list[Tag]) -> None:
        burst = np.pad(self._transmitter.burst(payload, sequence), ((0, 0), (PADDING, PADDING)))
        now = self._radio.now()
        if self._next is None or self._next < now + _LEAD / 10:
            self.health.missed += self._next is not None
            self._next = math.ceil((now + _LEAD) * self._rate) / self._rate
        self._reports.expect(self._next)
        self.emit(burst, burst_tags(burst.shape[1], [Tag(0, "tx_time", exact_time_value(self._next))]))
        self.emitted += burst.shape[1]
        self._end = self._next + burst.shape[1] / self._rate
        self._next = self._end + self._gap / self._rate
