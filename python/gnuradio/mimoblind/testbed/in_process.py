"""A network with air control in one process: the testbed's air, with the nodes stepped through it directly."""

import math
import secrets
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from mimoblind import Link
from mimoblind.air_control.authentication import NetworkKey
from mimoblind.air_control.collector import AirCollector
from mimoblind.air_control.freshness import Mark
from mimoblind.air_control.sensor import AirSensor
from mimoblind.sync.node import Node
from mimoblind.sync.settings import SyncSettings

from .air import Air
from .settings import AirSettings

FREQUENCY = 915e6
_STEP = 0.02  # seconds
_START = 1_700_000_000  # the UTC second at which simulated time starts


class SimulatedNetwork:
    """Radio 0 is the collector's, and radio k + 1 is sensor k's. Starting a node again restarts it."""

    def __init__(self, link: Link, air: AirSettings) -> None:
        self.link, self.key = link, NetworkKey(secrets.token_bytes(32))
        self.air = Air(air, link.transmitters + 1, link.sample_rate, link.symbol_samples)
        self.time = 0.0  # seconds
        self.nodes: dict[int, Node] = {}  # by radio
        self.bursts: Counter[int] = Counter()  # sent by each radio
        self._marks = [Mark() for _ in self.air.oscillators]
        self._next_count: dict[int, int] = {}  # of each node's next sample

    def start_collector(self, settings: SyncSettings | None = None, **options: Any) -> AirCollector:
        options["clock"] = lambda: _START + self.time
        collector = AirCollector(self.link, FREQUENCY, settings or SyncSettings(), self.key, self._marks[0], **options)
        self.start(0, collector)
        return collector

    def start_sensor(self, index: int, **options: Any) -> AirSensor:
        sensor = AirSensor(self.link, index, FREQUENCY, self.key, self._marks[index + 1], max_beacon_age=0, **options)
        self.start(index + 1, sensor)
        return sensor

    def start(self, radio: int, node: Node) -> None:
        self.stop(radio)
        self.nodes[radio], self._next_count[radio] = node, math.ceil(self.air.oscillators[radio].count(self.time))
        node.set_time(self._next_count[radio] / Fraction(self.link.sample_rate), self.link.sample_rate)

    def stop(self, radio: int) -> None:
        self.nodes.pop(radio, None)
        self.air.silence(radio)

    def run(self, seconds: float, until: Callable[[], Any] = lambda: False) -> bool:
        """Let so many seconds pass, or fewer if `until` comes true. Return whether it did."""
        end = self.time + seconds
        while not until() and self.time < end - _STEP / 2:
            self.air.forget(self.time)
            self.time += _STEP
            for radio in sorted(self.nodes):
                self._step(radio)
        return bool(until())

    def _step(self, radio: int) -> None:
        first, self._next_count[radio] = (
            self._next_count[radio],
            math.ceil(self.air.oscillators[radio].count(self.time)),
        )
        shape = (1 if radio else self.link.receive_antennas), self._next_count[radio] - first
        for start, burst in self.nodes[radio].feed(self.air.receive(radio, first, shape, FREQUENCY)):
            self.air.transmit(radio, float(start * Fraction(self.link.sample_rate)), FREQUENCY, burst)
            self.bursts[radio] += 1
