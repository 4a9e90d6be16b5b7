"""Measuring a link's receiver in the flowgraph that `mimoblind rx` runs."""

import os
import tempfile
import time
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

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


@dataclass(frozen=True)
class Speed:
    """Rates are samples per second on each antenna; start-up is not counted."""

    rate: float
    cpu_rate: float  # for each second of processor time, which other load on the machine changes little
    loss_rate: float
    latency: float | None  # median seconds from a burst's last sample to its packet, at the link's sample rate
    memory: int | None  # peak bytes of the whole process, where the system tells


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


def time_replay(link: Link, path: Path) -> tuple[float, float, list[Packet]]:
    """Return the rate, the rate for each second of processor time, and the packets of one replay."""
    packets: list[Packet] = []
    recording, graph = open_recording(path), Flowgraph()
    graph.join([sigmf_source(recording, vector=True)], receiver(link, vector=True, on_packet=packets.append))
    began, cpu_began = time.perf_counter(), _cpu_seconds()
    graph.run_to_end()
    wall, cpu = time.perf_counter() - began, _cpu_seconds() - cpu_began
    return recording.length / wall, recording.length / cpu, packets


def _cpu_seconds() -> float:
    """Return the processor time of this process, and of the decoder processes that have ended."""
    return time.process_time() + os.times().children_user + os.times().children_system


def measure(link: Link, seconds: float = 2.0, repeats: int = 3, **channel: Any) -> Speed:
    """Replay half-busy traffic `repeats` times and take the median rates. `channel` holds ChannelSettings keys."""
    traffic = half_busy_traffic(link, seconds, **channel)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "traffic")
        record(traffic, path)
        rates, cpu_rates, packets = zip(*(time_replay(link, path) for _ in range(repeats)), strict=True)
        latency = _latency(link, np.hstack(list(islice(half_busy_traffic(link, seconds, **channel).pieces(), 10))))
    return Speed(median(rates), median(cpu_rates), score(traffic, packets[0]).loss_rate, latency, peak_memory())


def _latency(link: Link, samples: np.ndarray) -> float | None:
    """Feed samples in pieces as small as a radio's, and add the samples waited for to the time taken."""
    core, waits, step = make_receiver(link), [], 512
    for first in range(0, samples.shape[1], step):
        began = time.perf_counter()
        packets = core.process(samples[:, first : first + step])
        spent = time.perf_counter() - began
        waits += [max(first + step - p.sample - p.length, 0) / link.sample_rate + spent for p in packets]
    return median(waits) if waits else None
