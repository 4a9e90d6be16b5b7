"""The collector's side: it sends the beacon, orders each slot's bursts, and decodes and measures them."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..link import Link
from ..network.hub import Hub
from ..packets import Packet
from ..receiving.front_end import Interferer
from ..schemes import make_receiver
from .alignment import Correction, correction_gate
from .beacon import COLLECTOR, BeaconReceiver, beacon_burst, beacon_samples
from .node import Node
from .pool import PacketQueue
from .roster import SensorRecord
from .schedule import Schedule, make_schedule, waveform_signature
from .settings import SyncSettings
from .stream import Excerpt, receive_excerpt
from .timebase import PpsTimebase

_STATUS_PERIOD = 0.5  # seconds between the feed's status messages
_HASTY_SOUNDING = 16  # a collector that is short of time sounds the packets of one slot in so many


class _Expected(NamedTuple):
    """A probe or burst that has been ordered."""

    slot: int
    start: Fraction  # on the radio's clock
    length: int
    applied: dict[int, Correction]  # by sensor
    is_probe: bool


class Collector(Node):
    """Serves sensors at `address`, and other programs at `feed`.

    `data` holds the payloads of each of link.senders; without it, `pool` is filled by its queues' `put`.
    It is `finished` once the data, or `slots` slots of it, have been sent and heard. `last_pps` returns
    the radio's time at the latest PPS edge, which shared time needs.
    """

    def __init__(
        self,
        link: Link,
        frequency: float,
        settings: SyncSettings,
        address: str,
        *,
        feed: str | None = None,
        keys: str | Path | None = None,
        data: Sequence[Iterable[bytes]] | None = None,
        slots: int | None = None,
        last_pps: Callable[[], Fraction] | None = None,
        on_packet: Callable[[Packet], None] | None = None,
    ) -> None:
        super().__init__(link, link.receive_antennas, frequency)
        self.schedule: Schedule = make_schedule(link, settings)
        if settings.mode == "time":
            if last_pps is None:
                raise InputError("shared time needs a radio with a PPS. Set its time source to external or gpsdo.")
            self._timebase = PpsTimebase(last_pps)
        sources = [None] * len(link.senders) if data is None else data
        self.pool = {sender: PacketQueue(link, source) for sender, source in zip(link.senders, sources, strict=True)}
        self.sensors = [SensorRecord(index) for index in range(link.transmitters)]
        self.data_slots = self.good = self.failed = 0
        self.skipped = 0  # bursts left undecoded to catch up with the radio
        self.quorate_slots = 0  # slots for which enough sensors were ready
        self._settings, self._slots, self._on_packet = settings, slots, on_packet
        self._expected: deque[_Expected] = deque()
        self._published = Fraction(-1)
        self._signatures = [waveform_signature(link, index) for index in range(link.transmitters)]
        self._gate = correction_gate(link)
        welcome = {"schedule": dataclasses.asdict(self.schedule)}
        self._open = lambda: Hub(address, feed, keys, welcome, self._objection)
        self.hub = self._open()
        try:
            self._receiver = make_receiver(link)
            self._probes = BeaconReceiver(link.sample_rate, frequency, link.receive_antennas)
            self._rehearse()
        except BaseException:
            self.hub.close()
            raise

    def close(self) -> None:
        self.hub.close()

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        """What the front end has found in the slots that were listened to."""
        return self._receiver.interferers

    @property
    def all_ordered(self) -> bool:
        return self.data_slots == self._slots or all(queue.exhausted for queue in self.pool.values())

    def reopen(self) -> None:
        self.hub = self._open()

    def status(self) -> dict[str, Any]:
        """Return the counts and the sensors' rows, as the feed carries them."""
        counts = {"good": self.good, "failed": self.failed, "skipped": self.skipped, "refused": self.hub.refused}
        return {**counts, **vars(self.health), "sensors": [sensor.to_dict() for sensor in self.sensors]}

    def _objection(self, hello: dict[str, Any]) -> str | None:
        """Return why a sensor may not join, if it may not."""
        index, ours = hello["sensor"], self.link.to_dict()
        if index >= self.link.transmitters:
            return f"the collector's link has sensors 0 to {self.link.transmitters - 1}, so no sensor {index}."
        if abs(hello["frequency"] - self.frequency) > 1:
            return f"the collector is on {self.frequency:.0f} Hz. Give the sensor the same frequency."
        signature = self._signatures[index]
        if len(hello["signature"]) != len(signature) or not np.allclose(hello["signature"], signature, 0, 1e-4):
            del ours["sounding"]  # the collector command turns it off, whatever the link file says
            differing = [f"{key} = {value}" for key, value in ours.items() if hello["link"].get(key) != value]
            return f"the collector's link has {', '.join(differing) or 'other bursts'}. Use one link file and release."
        return None

    def _tick(self, now: Fraction) -> None:
        schedule = self.schedule
        for index, status in self.hub.take_statuses():
            self.sensors[index].take_status(status, now)
        self._timebase.follow(self._stream, self._now)
        while self._expected and self._window(self._expected[0])[1] <= self._now:
            self._hear(expected := self._expected.popleft())
            for index in expected.applied:
                self.sensors[index].ordered += not expected.is_probe
        self._stream.forget(min(self._window(self._expected[0])[0], self._now) if self._expected else self._now)

        for slot in self._slots_to_plan(schedule, now):
            for sensor in self.sensors:
                sensor.update_state(now - max(2 * Fraction(schedule.lead), Fraction(1, 4)), schedule.feedback)
            if self._timebase.locked:
                self._plan(slot)

        self.finished = self.all_ordered and all(expected.is_probe for expected in self._expected)
        if now - self._published >= _STATUS_PERIOD or self.finished:
            self._published = now
            self.hub.publish("status", self.status())

    def _plan(self, slot: int) -> None:
        schedule = self.schedule
        if schedule.mode == "beacon":
            self._send(beacon_burst(COLLECTOR, slot), schedule.time_of(slot))
        unmeasured = [sensor for sensor in self.sensors if sensor.wants_probe(slot, schedule.round_trip)]
        if unmeasured and schedule.feedback:
            sensor = min(unmeasured, key=lambda sensor: sensor.probed_slot)
            sensor.probed_slot = slot
            self._order(slot, "probe", {sensor.index: {}})

        sending = [sensor for sensor in self.sensors if sensor.state == "sending"]
        if self.all_ordered or len(sending) < (1 if self.data_slots else self._settings.quorum):
            return
        self.quorate_slots += 1
        awaits_others = not self.data_slots and len(sending) < len(self.sensors)
        if awaits_others and self.quorate_slots * schedule.slot_seconds <= self._settings.join_wait:
            return
        common = self.pool[None].take() if self.link.common_data else None
        orders: dict[int, dict[str, Any]] = {}
        for sensor in sending:
            if sensor.has_own_data:
                orders[sensor.index] = {"sequence": None, "payload": None}
            elif packet := common if self.link.common_data else self.pool[sensor.index].take():
                orders[sensor.index] = {"sequence": packet[0], "payload": packet[1].hex()}
        if orders:
            self._order(slot, "burst", orders)
            self.data_slots += 1

    def _order(self, slot: int, kind: str, orders: dict[int, dict[str, Any]]) -> None:
        """Tell sensors to send a probe or a burst, aimed at one of this radio's own sampling instants."""
        schedule, is_probe = self.schedule, kind == "probe"
        start = self._timebase.device_time(schedule.time_of(slot, schedule.probe_at if is_probe else schedule.burst_at))
        position = self._stream.position_of(start)
        rounding = round(position) - position
        applied = {index: self.sensors[index].correction for index in orders}
        for index, fields in orders.items():
            delay = float(np.clip(applied[index].delay_samples + rounding, -schedule.margin, schedule.margin))
            self.hub.send(index, kind, slot=slot, delay_samples=delay, offset_hz=applied[index].offset_hz, **fields)
        length = beacon_samples() if is_probe else schedule.burst_samples
        self._expected.append(
            _Expected(slot, start + Fraction(rounding) / self._stream.rate, length, applied, is_probe)
        )

    def _window(self, expected: _Expected) -> tuple[int, int]:
        start = round(self._stream.position_of(expected.start))
        return start - self.schedule.margin, start + expected.length + self.schedule.margin

    def _before_gap(self) -> None:
        # A window stays expected: its burst may lie wholly before the gap or wholly after it.
        for expected in self._expected:
            self._hear(expected)

    def _hear(self, expected: _Expected) -> None:
        first, stop = self._window(expected)
        excerpt = self._stream.read(first, stop)
        if excerpt.samples.shape[1] < min(expected.length, beacon_samples()):
            return
        if (budget := self._decoding_budget(self.schedule)) is None:
            self.skipped += not expected.is_probe
        elif expected.is_probe:
            self._hear_probe(expected, excerpt)
        else:
            self._receiver.budget = budget
            self._receiver.sounds = self.link.sounding and (budget == math.inf or not expected.slot % _HASTY_SOUNDING)
            whole = excerpt.samples.shape[1] == stop - first
            for packet in receive_excerpt(self._receiver, excerpt):
                if whole or packet.crc_ok:
                    self._deliver(packet, expected)

    def _hear_probe(self, expected: _Expected, excerpt: Excerpt) -> None:
        ((index, applied),) = expected.applied.items()
        sensor = self.sensors[index]
        sensor.failed_probes += 1
        for probe in self._probes.listen(excerpt):
            if probe.slot_from(index) == expected.slot:
                sensor.error = Correction(probe.start - self._stream.position_of(expected.start), probe.offset_hz)
                sensor.snr_db, sensor.failed_probes = probe.snr_db, 0
                sensor.learn(expected.slot, applied, sensor.error, self._gate, is_probe=True)

    def _deliver(self, packet: Packet, expected: _Expected) -> None:
        self.good += packet.crc_ok
        self.failed += not packet.crc_ok
        lateness = packet.sample - self._stream.position_of(expected.start)
        for heard in packet.links if packet.crc_ok else ():
            if heard.transmitter in expected.applied and packet.transmitter in (None, heard.transmitter):
                sensor = self.sensors[heard.transmitter]
                sensor.heard += 1
                error = Correction(float(lateness + heard.delay_samples), float(heard.offset_hz))
                if math.isfinite(sum(error) + heard.snr_db):
                    sensor.error, sensor.snr_db = error, float(heard.snr_db)
                if self.schedule.feedback:
                    sensor.learn(expected.slot, expected.applied[sensor.index], error, self._gate, is_probe=False)
        self.hub.publish("packet", {"slot": expected.slot, **packet.to_dict()})
        if self._on_packet is not None:
            self._on_packet(packet)
