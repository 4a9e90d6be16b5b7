"""The state machines of air control, joined by nothing but lists of bytes that can be lost, repeated and altered."""

import random
from collections import defaultdict

from mimoblind.air_control.authentication import NetworkKey
from mimoblind.air_control.collector_protocol import CollectorProtocol
from mimoblind.air_control.files import FileStore
from mimoblind.air_control.frames import Beacon
from mimoblind.air_control.freshness import Mark, ReplayGuard, new_epoch
from mimoblind.air_control.sensor_protocol import SensorProtocol
from mimoblind.sync.alignment import Correction

KEY = NetworkKey(b"a secret")
RATE, SLOT_SAMPLES, DIGEST = 1e6, 100_000, 7


class Exchange:
    """Each receiver misses a share `loss` of the bursts. After a share `noise`, it also gets an old or altered one."""

    def __init__(self, folder, files, loss=0.0, noise=0.0, lead=2, packet_size=64, seed=0):
        self.folder, self.files, self.loss, self.noise, self.lead = folder, files, loss, noise, lead
        self.packet_size, self.random = packet_size, random.Random(seed)
        self.time = 0  # in slots
        self.sensors, self.collector = {}, None
        self.uplink, self.downlink, self.sent = defaultdict(list), defaultdict(list), defaultdict(int)
        self.beacons, self.frames = [], []  # all that were ever on the air
        self._events = defaultdict(list)
        self.start_collector()
        for index in range(len(files)):
            self.start_sensor(index)

    def start_collector(self):
        if self.collector:
            self.collector.files.close()
        store = FileStore(self.folder / "got", len(self.files))
        template = Beacon(DIGEST, new_epoch(Mark(self.folder / "collector")), 0, SLOT_SAMPLES, self.lead)
        self.collector = CollectorProtocol(
            len(self.files), KEY, template, store, 4, lambda k, _, message: self.uplink[k].append(message)
        )
        self.started = self.time

    def start_sensor(self, index, **options):
        guard = ReplayGuard(Mark(self.folder / f"sensor{index}"), RATE, **options)
        deliver = lambda _, message: self.downlink[index].append(message)  # noqa: E731
        self.sensors[index] = SensorProtocol(index, KEY, guard, self.packet_size, DIGEST, self.files[index], deliver)
        return self.sensors[index]

    def run(self, slots, until=lambda: False):
        for _ in range(slots):
            if until():
                break
            for event in self._events.pop(self.time, ()):
                event()
            beacon, attempt = self.collector.plan(self.time - self.started, [Correction()] * len(self.files))
            self._later(lambda b=beacon, c=self.collector, a=attempt: self._beacon(b, c, a))
            self.time += 1
        return until()

    def play(self, beacon, sensor):
        """Let a sensor hear a beacon now, and return the turn that it accepts and what it shares in it."""
        heard = sensor.hear_beacon(beacon, self.time * SLOT_SAMPLES / RATE)
        return (heard.turn, sensor.share(heard.turn)) if heard and heard.turn else (None, None)

    def received(self, index):
        path = self.folder / f"got.tx{index}"
        return path.read_bytes() if path.exists() else None

    def _later(self, event):
        self._events[self.time + self.lead].append(event)

    def _hear(self, burst, history):
        """Return the bursts that one receiver gets."""
        heard = [burst] if burst and self.random.random() >= self.loss else []
        if history and self.random.random() < self.noise:
            old = bytearray(self.random.choice(history))
            if self.random.random() < 0.5:
                old[self.random.randrange(len(old))] ^= 1 << self.random.randrange(8)
            elif self.random.random() < 0.2:
                old = old[: self.random.randrange(len(old))]
            heard.append(bytes(old))
        return heard

    def _beacon(self, beacon, collector, attempt):
        informed, share = {}, None
        for sensor in list(self.sensors.values()):
            for turn, own in [self.play(heard, sensor) for heard in self._hear(beacon, self.beacons)]:
                if attempt and turn == attempt.turn:
                    informed[sensor], share = own, own or share
        self.beacons.append(beacon)
        if attempt:
            self._later(lambda: self._share(collector, attempt, informed, share and share.payload))

    def _share(self, collector, attempt, informed, payload):
        relays = {}
        for sensor, own in informed.items():
            overheard = (sensor.relay(attempt.turn, heard) for heard in self._hear(payload, self.frames))
            if sending := own or next(filter(None, overheard), None):
                relays[sensor] = sending.payload
                self.sent[sensor.index] += 1
        self._collect(collector, attempt, payload)
        self.frames += [payload] * bool(payload)
        self._later(lambda: self._relay(collector, attempt, relays))

    def _relay(self, collector, attempt, relays):
        payloads = {payload for sensor, payload in relays.items() if sensor in self.sensors.values()}
        assert len(payloads) <= 1, "sensors sent different bytes together"
        self._collect(collector, attempt, next(iter(payloads), None))
        collector.end_turn(attempt)

    def _collect(self, collector, attempt, payload):
        for heard in self._hear(payload, self.frames) if collector is self.collector else ():
            collector.hear(attempt, heard)
