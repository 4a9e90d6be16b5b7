"""Measuring a link's receiver block in a flowgraph."""

import tempfile
import time
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from mimoblind import Link, Packet, make_receiver, make_transmitter
from mimoblind.phy.framing import SEQUENCE_MODULUS
from mimoblind.platforms import peak_memory
from mimoblind.recordings import RecordingWriter, open_recording
from mimoblind.studies.trials import Traffic, score

from ..files.sigmf_source import sigmf_source
from ..runtime.flowgraph import Flowgraph
from ..transceivers.receiver import receiver

_MAX_FILE_BYTES = 1 << 30
_TURN_SECONDS = 1.5  # over which an endless replay is timed


@dataclass(frozen=True)
class Speed:
    """Rates are samples per second on each antenna; start-up is not counted."""

    rate: float
    cpu_rate: float  # for each second of processor time, which other load on the machine changes little
    loss_rate: float
    latency: float | None  # median seconds from a burst's last sample to its packet, at the link's sample rate
    memory: int | None  # peak bytes of this process, without decoder processes, where the system tells


def half_busy_traffic(link: Link, seconds: float, **channel: Any) -> Traffic:
    """Return about `seconds` of full packets whose bursts fill half the time."""
    burst = make_transmitter(link).burst(bytes(link.packet_size)).shape[1]
    samples = min(seconds * link.sample_rate, _MAX_FILE_BYTES / (8 * link.receiver_inputs))
    return Traffic(link, min(max(round(samples / (2 * burst)), 2), SEQUENCE_MODULUS), gap=burst, **channel)


def record(traffic: Traffic, path: Path) -> None:
    """Write what the receiver would hear of `traffic`."""
    with RecordingWriter(path, traffic.link.sample_rate, traffic.link.receiver_inputs) as writer:
        for piece in traffic.pieces():
            writer.write(piece)


class _Progress(NamedTuple):
    samples: int
    seconds: float
    cpu_seconds: float


class _TimedReceiver(receiver):
    """Tells how far it has come, and whether it takes on further cores."""

    def progress(self) -> _Progress:
        return _Progress(self._decoded_until, time.perf_counter(), self._pipeline.decoders.cpu_seconds)

    @property
    def has_grown(self) -> bool:
        return self._pipeline.decoders.grown_at is not None

    @property
    def is_growing(self) -> bool:
        return self._pipeline.decoders.is_growing


def time_replay(link: Link, path: Path, repeats: int = 1) -> tuple[float, float, list[Packet]]:
    """Return the median rate, the median rate for each second of processor time, and the packets of one replay.

    Further cores take seconds to start, so a receiver that calls for them is timed in an endless replay instead.
    """
    recording, spans = open_recording(path), []
    for _ in range(repeats):
        packets: list[Packet] = []
        graph, block = Flowgraph(), _TimedReceiver(link, vector=True, on_packet=packets.append)
        graph.join([sigmf_source(recording, vector=True)], block)
        before = block.progress()
        graph.run_to_end()
        if block.has_grown and packets:
            spans = list(pairwise(_replay_endlessly(link, path, repeats)))
            break
        spans.append((before, block.progress()._replace(samples=recording.length)))
    samples, seconds, cpu_seconds = np.diff(spans, axis=1)[:, 0].T
    return float(np.median(samples / seconds)), float(np.median(samples / cpu_seconds)), packets


def _replay_endlessly(link: Link, path: Path, turns: int) -> list[_Progress]:
    """Return the progress at the edges of so many turns, in which the receiver has taken on no further core."""
    graph, block, edges = Flowgraph(), _TimedReceiver(link, vector=True), list[_Progress]()

    def has_enough() -> bool:
        now = block.progress()
        if block.is_growing:
            edges.clear()
        elif not edges or (now.seconds - edges[-1].seconds > _TURN_SECONDS and now.samples > edges[-1].samples):
            edges.append(now)
        return len(edges) > turns

    graph.join([sigmf_source(path, vector=True, repeat=True)], block)
    graph.run_to_end(has_enough)
    return edges


def measure(link: Link, seconds: float = 2.0, repeats: int = 3, **channel: Any) -> Speed:
    """Replay half-busy traffic `repeats` times and take the median rates. `channel` holds ChannelSettings keys."""
    traffic = half_busy_traffic(link, seconds, **channel)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "traffic")
        record(traffic, path)
        rate, cpu_rate, packets = time_replay(link, path, repeats)
        latency = _latency(link, np.hstack(list(islice(half_busy_traffic(link, seconds, **channel).pieces(), 10))))
    return Speed(rate, cpu_rate, score(traffic, packets).loss_rate, latency, peak_memory())


def _latency(link: Link, samples: np.ndarray) -> float | None:
    """Feed samples in pieces as small as a radio's, and add the samples waited for to the time taken."""
    core, waits, step = make_receiver(link), [], 512
    for first in range(0, samples.shape[1], step):
        began = time.perf_counter()
        packets = core.process(samples[:, first : first + step])
        spent = time.perf_counter() - began
        waits += [max(first + step - p.sample - p.length, 0) / link.sample_rate + spent for p in packets]
    return median(waits) if waits else None
