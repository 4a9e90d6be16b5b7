"""The sensor's side: it follows the beacon or the PPS, and sends what the collector orders."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..link import Link
from ..network.client import Client
from ..schemes import make_transmitter
from .beacon import BeaconReceiver, beacon_burst, beacon_samples
from .node import LEAST_NOTICE, Node
from .pool import PacketQueue
from .schedule import Schedule, check_synchronisable, waveform_signature
from .timebase import BeaconTimebase, PpsTimebase, Timebase

_STATUS_PERIOD = 0.02  # seconds


class Sensor(Node):
    """Transmitter `index` of a link, which takes its orders from the collector at `address`.

    It sends only in a slot for which it has both an order and a packet. The packets are the collector's
    unless it has `own` ones. `last_pps` returns the radio's time at the latest PPS edge, which shared time needs.
    """

    def __init__(
        self,
        link: Link,
        index: int,
        frequency: float,
        address: str,
        *,
        keys: str | Path | None = None,
        own: PacketQueue | None = None,
        last_pps: Callable[[], Fraction] | None = None,
    ) -> None:
        super().__init__(link, 1, frequency)
        check_synchronisable(link)
        if own is not None and link.common_data:
            raise InputError(f"the sensors of a {link.scheme} link send common data. Give the data to the collector.")
        self.index, self.own = index, own
        self.schedule: Schedule | None = None  # known once the collector has answered
        self.sent = 0
        self.mistimed = 0  # orders for a time that is not about to come, which shows that the clocks disagree
        self._transmitter = make_transmitter(link, index)
        self._last_pps = last_pps
        self._session = ""
        self._objection: str | None = None  # to the settings of a collector that has restarted
        self._reported = self._busy_until = Fraction(-1)
        self._timebase.locked = False
        hello = {"link": link.to_dict(), "frequency": self.frequency, "signature": waveform_signature(link, index)}
        self._open = lambda: Client(address, keys, index, hello)
        self.client = self._open()
        try:
            self._beacons = BeaconReceiver(link.sample_rate, frequency)
            self._rehearse()
        except BaseException:
            self.client.close()
            raise

    def close(self) -> None:
        self.client.close()

    def reopen(self) -> None:
        self.client = self._open()

    @property
    def state(self) -> str:
        """What the sensor is doing, in words."""
        if self.client.connected and (objection := self.client.objection or self._objection):
            return f"cannot join: {objection.rstrip('.')}"
        if self.schedule is None or not self.client.connected:
            return "waiting for the collector"
        if not self._timebase.locked:
            return "searching for the beacon" if self.schedule.mode == "beacon" else "waiting for the PPS"
        return "synchronised"

    @property
    def oscillator_ppm(self) -> float | None:
        """How fast this radio runs against the collector, or against the PPS."""
        return 1e6 * self._timebase.error if self._timebase.locked else None

    @property
    def beacon_snr_db(self) -> float | None:
        return self._timebase.snr_db if isinstance(self._timebase, BeaconTimebase) else None

    def _tick(self, now: Fraction) -> None:
        self._timebase.follow(self._stream, self._now)
        margin = self.schedule.margin if self.schedule else 0
        self._stream.forget(self._now - beacon_samples() - 2 * margin - 1)
        if isinstance(self._timebase, BeaconTimebase):
            self.health.lost_beacons += self._timebase.lost
            self._timebase.lost = 0
        for message in self.client.poll():
            if message["type"] == "welcome":
                self._join(message)
            elif self.schedule is not None:
                self._obey(message, self.schedule, now)
        if now - self._reported >= _STATUS_PERIOD:
            self._reported = now
            self.client.send(
                "status",
                locked=self._timebase.locked,
                own_data=self.own is not None,
                beacon_snr_db=self.beacon_snr_db,
                **vars(self.health),
            )
        self.finished = self.own is not None and self.own.exhausted and now > self._busy_until

    def _join(self, welcome: dict[str, Any]) -> None:
        """Start afresh with a collector that is new or has restarted, since its slots have moved."""
        if welcome["session"] == self._session:
            return
        is_first, self._session = not self._session, welcome["session"]
        self.schedule, self._objection = Schedule.from_mapping(welcome["schedule"]), None
        if self.schedule.mode == "beacon":
            self._timebase = BeaconTimebase(self.schedule, self._beacons, self.frequency, self._now)
            return
        try:
            if self._last_pps is None:
                raise InputError("the collector uses shared time. Set this radio's time source to external or gpsdo.")
            self._last_pps()  # a radio without a PPS says so
            self._timebase = PpsTimebase(self._last_pps)
        except InputError as error:
            if is_first:
                raise
            self._objection, self._timebase = str(error), Timebase()
            self._timebase.locked = False

    def _obey(self, order: dict[str, Any], schedule: Schedule, now: Fraction) -> None:
        is_probe, rate = order["type"] == "probe", self.link.sample_rate
        if abs(order["delay_samples"]) > schedule.margin or abs(order["offset_hz"]) > rate / 4:
            self.client.refused += 1
            return
        shared = schedule.time_of(order["slot"], schedule.probe_at if is_probe else schedule.burst_at)
        start = self._timebase.device_time(shared + Fraction(order["delay_samples"] / rate))
        if not self._timebase.locked or start < max(now + Fraction(LEAST_NOTICE), self._busy_until):
            self.health.missed += 1
            self.mistimed += self._timebase.locked and start < now - Fraction(1, 2)
        elif start > now + Fraction(schedule.lead + schedule.slot_seconds + 0.5):
            self.health.missed += 1
            self.mistimed += 1
        elif (burst := self._probe(order["slot"]) if is_probe else self._burst(order)) is not None:
            own_offset = self._timebase.error * self.frequency
            self._send(burst, start, order["offset_hz"] - own_offset if schedule.feedback else 0.0)
            self._busy_until = self._bursts[-1].time + self._bursts[-1].samples.shape[1] / self._stream.rate
            self.sent += not is_probe

    def _probe(self, slot: int) -> np.ndarray:
        return np.pad(beacon_burst(self.index, slot), ((0, self.link.transmit_antennas - 1), (0, 0)))

    def _burst(self, order: dict[str, Any]) -> np.ndarray | None:
        if self.own is not None:
            packet = self.own.take()
            return None if packet is None else self._transmitter.burst(packet[1], packet[0])
        if order["payload"] is None or order["sequence"] is None or len(order["payload"]) > 2 * self.link.packet_size:
            return None
        return self._transmitter.burst(bytes.fromhex(order["payload"]), order["sequence"])
