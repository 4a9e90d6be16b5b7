"""A collector and its sensors in one process, on the simulated air and real sockets, and an air for commands."""

import math
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import numpy as np
from gnuradio.mimoblind.metadata.bursts import burst_tags
from gnuradio.mimoblind.metadata.time_tags import exact_time_value
from gnuradio.mimoblind.radio.events import BurstReports
from gnuradio.mimoblind.runtime.base import Block, Tag
from gnuradio.mimoblind.testbed.air import Air
from gnuradio.mimoblind.testbed.server import AirServer
from gnuradio.mimoblind.testbed.settings import AirSettings
from scipy.optimize import minimize

from mimoblind import make_transmitter
from mimoblind.sync.collector import Collector
from mimoblind.sync.node import Health
from mimoblind.sync.pool import numbered_payloads
from mimoblind.sync.sensor import Sensor
from mimoblind.sync.settings import SyncSettings

FREQUENCY = 915e6
STEP = 0.02


class Lab:
    """Radio 0 is the collector's, and radio k + 1 is sensor k's. Each clock starts at an unrelated time."""

    def __init__(self, link, ppm, air=None, cut=None, keys=None, **settings):
        self.link, self.keys, self.cut = link, keys, cut
        self.settings = SyncSettings(quorum=link.transmitters).replace(**settings)
        self.air = Air(AirSettings(oscillators=ppm, **air or {}), len(ppm), link.sample_rate, link.symbol_samples)
        self.rate, self.time = Fraction(link.sample_rate), 0.0
        self.origins = [Fraction(seconds) for seconds in np.random.default_rng(1).uniform(0, 2e9, len(ppm))]
        if self.settings.mode == "time":  # each was set on an edge, at its own moment in the past minute
            edges = [(-7 * radio - 1, self.air.oscillators[radio].count(-7 * radio - 1)) for radio in range(len(ppm))]
            self.origins = [1_700_000_000 + second - Fraction(count) / self.rate for second, count in edges]
        self.nodes, self.next_count, self.packets = {}, {}, []
        self.sent = defaultdict(list)  # (start count, samples) by radio
        self.address = "tcp://127.0.0.1:*"

    def start_collector(self, **options):
        options.setdefault("data", [numbered_payloads(self.link, sender) for sender in self.link.senders])
        options |= {"keys": self.keys, "last_pps": lambda: self.last_pps(0), "on_packet": self.packets.append}
        self.collector = self.nodes[0] = Collector(self.link, FREQUENCY, self.settings, self.address, **options)
        self.address = self.collector.hub.address
        return self.collector

    def start_sensor(self, index, **options):
        options |= {"keys": self.keys, "last_pps": lambda: self.last_pps(index + 1)}
        self.nodes[index + 1] = Sensor(self.link, index, FREQUENCY, self.address, **options)
        return self.nodes[index + 1]

    def start(self, **options):
        self.start_collector(**options)
        for index in range(self.link.transmitters):
            self.start_sensor(index)
        return self

    def stop(self, radio):
        self.nodes.pop(radio).close()
        self.next_count.pop(radio, None)

    def last_pps(self, radio):
        ticks = math.ceil(32 * self.air.oscillators[radio].count(math.floor(self.time)))
        return self.origins[radio] + Fraction(ticks, 32) / self.rate

    def run(self, steps=200, deaf=(), overflow=()):
        """Take so many steps of 20 ms, or fewer if the collector finishes."""
        for _ in range(steps):
            self.air.forget(self.time)
            self.time += STEP
            for radio in sorted(self.nodes):
                self._step(radio, radio in deaf, radio in overflow)
            if 0 in self.nodes and self.collector.finished:
                break

    def _step(self, radio, deaf, overflow):
        node, oscillator = self.nodes[radio], self.air.oscillators[radio]
        if overflow:
            self.next_count.pop(radio)
            return
        if radio not in self.next_count:
            first = math.ceil(self.origins[radio] * self.rate + Fraction(oscillator.count(self.time - STEP)))
            self.next_count[radio] = float(first - self.origins[radio] * self.rate)
            node.set_time(first / self.rate, float(self.rate))
        first = self.next_count[radio]
        shape = (1 if radio else self.link.receive_antennas), math.ceil(oscillator.count(self.time) - first)
        samples = self.air.receive(radio, first, shape, FREQUENCY, (0, math.inf if deaf else 0))
        self.next_count[radio] += shape[1]
        networked = radio and 0 in self.nodes
        if networked:
            node.client.catch_up()
        for piece in np.hsplit(samples, self.cut or 1):
            for start, burst in node.feed(piece):
                count = float((start - self.origins[radio]) * self.rate)
                assert count > oscillator.count(self.time), "a burst was late"
                self.air.transmit(radio, count, FREQUENCY, burst)
                self.sent[radio].append((count, burst))
        if networked:
            node.client.catch_up()

    def delivered(self):
        return [packet.sequence for packet in self.packets if packet.crc_ok]

    def truth(self, index, payloads):
        """Return when each of a sensor's bursts reached the collector, in its samples, and how many Hz off.

        This fits the noiseless samples that the sensor handed its radio, so it owes nothing to the receiver.
        """
        own, collector = self.air.oscillators[index + 1], self.air.oscillators[0]
        transmitter, rows = make_transmitter(self.link, index), []
        bursts = [burst for burst in self.sent[index + 1] if burst[1].shape[1] > 3000]
        for sequence, payload in payloads:
            count, samples = bursts[sequence]
            delay, offset = _fit(samples[0], transmitter.burst(payload, sequence)[0])
            arrival = collector.count(own.time(count + own.latency + delay))
            rows.append((arrival, offset * self.link.sample_rate + FREQUENCY * (own.error - collector.error)))
        return np.array(rows).T

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for radio in list(self.nodes):
            self.stop(radio)


def _fit(samples, nominal):
    """Return the delay, near the padding's 200 samples, and the frequency at which `samples` holds `nominal`."""
    nominal = np.pad(nominal, (200, len(samples) - len(nominal) - 200))
    spectrum, time, cycles = np.fft.fft(nominal), np.arange(len(samples)), np.fft.fftfreq(len(samples))
    turns = np.fft.fftfreq(4 * len(samples), 1 / len(samples))[
        abs(np.fft.fft(samples * nominal.conj(), 4 * len(time))).argmax()
    ]

    def mismatch(guess):
        shifted = np.fft.ifft(spectrum * np.exp(-2j * np.pi * cycles * guess[0]))
        return -abs(np.vdot(shifted * np.exp(2j * np.pi * guess[1] * time / len(time)), samples))

    delay, turns = minimize(mismatch, [0.5, turns], method="BFGS", options={"gtol": 0.01}).x
    return 200 + delay, turns / len(time)


class Bursts(Block):
    """Sends a constant burst at each of some times after the radio's start time, with `stray` samples between."""

    def __init__(self, radio, times, length=500, channels=1, stray=100):
        super().__init__("bursts", outputs=channels)
        self.radio, self.times, self.length, self.health = radio, list(times), length, Health()
        self.samples = np.full((channels, length + stray), 0.5, dtype=np.complex64)
        self.emitted, self.reports = (length + stray) * len(times), BurstReports(self.health)
        self.subscribe("async_msgs", self.reports.take)

    def generate(self):
        while self.times:
            start = self.radio.start_time + Fraction(self.times.pop(0))
            self.reports.expect(start)
            self.emit(self.samples, burst_tags(self.length, [Tag(0, "tx_time", exact_time_value(start))]))
        return True


@contextmanager
def simulated_air(link, names, settings=None, **options):
    """Run an air until radio names[0] leaves, and yield a function that gives a radio's device arguments."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        server = AirServer(f"{folder}/air", link, names, settings or AirSettings(), **options)
        thread = threading.Thread(target=server.run, daemon=True)
        thread.start()
        yield lambda name=names[0]: f"sim={folder}/air,node={name}"
        thread.join(5)


@contextmanager
def started(*arguments, **options):
    """Run the command in the background, and make sure that it has gone afterwards."""
    command = [sys.executable, "-m", "mimoblind_cli", *map(str, arguments)]
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job ignores Ctrl-C
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def processes_naming(text):
    """Return the command lines that hold `text`, by process id."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            line = path.read_text(errors="replace").replace("\0", " ")
        except OSError:
            continue
        if str(text) in line:
            found[int(path.parent.name)] = line
    return found
