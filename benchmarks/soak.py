"""A long run of each scheme's flowgraph with faults thrown in.

It fails on a hang, a wrong payload, growing memory, or more loss clear of the faults than without any.
It also counts, for each kind of fault, the packets that it touched and how many of them were lost.
"""

import argparse
import resource
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats
from gnuradio.mimoblind import receiver
from gnuradio.mimoblind.metadata.time_tags import time_value
from gnuradio.mimoblind.runtime.base import Block, Tag
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from mimoblind import Link, Packet, make_link, make_transmitter
from mimoblind.channel.hardware import complex_noise
from mimoblind.channel.interference import Interference
from mimoblind.channel.interference_settings import InterferenceSettings
from mimoblind.phy.framing import SEQUENCE_MODULUS
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic, run_trial

# The simulated channel's interferers, each switched on for a random stretch; levels in dB over a transmitter
INTERFERERS = {
    "tone": InterferenceSettings(tone=(30,)),
    "neighbour": InterferenceSettings(neighbour=(40,)),
    "jammer": InterferenceSettings(jammer=(20,)),
    "foreign packet": InterferenceSettings(foreign_packet=(15,), foreign_share=1),
    "impulses": InterferenceSettings(impulses=(30,)),
}
FAULTS = ("overflow", "gain step", "clipping", "noise burst", "silence", "nan", *INTERFERERS)
HARD_CHANNEL = {"delay_spread": 1, "doppler": 50}  # symbols and Hz
_GAP = 2000  # samples
_REACH = 200  # samples by which a delay or an echo can move a burst
_STALL_SECONDS = 60
_MOST_GROWTH = 20e6  # bytes


class FaultySource(Block):
    """Plays traffic with a fault in one slot of `every`, and notes in `touched` the slots that each kind reaches."""

    def __init__(self, traffic: Traffic, every: int) -> None:
        link = traffic.link
        super().__init__("faulty source", outputs=link.receiver_inputs, vector_out=True)
        self.touched = {fault: np.zeros(traffic.slots, dtype=bool) for fault in FAULTS}
        self.faults: Counter[str] = Counter()
        self.clock = 0  # samples made, lost ones included
        self._link, self._every, self._gain = link, every, 1.0
        self._period = _GAP + make_transmitter(link).burst(bytes(link.packet_size)).shape[1]
        self._pieces: Iterator[np.ndarray] = traffic.pieces()
        self._random = np.random.default_rng(1)

    def generate(self) -> bool:
        samples = next(self._pieces, None)
        if samples is None:
            return False
        antennas = samples[: self._link.receive_antennas]
        gain, first, stop = np.full(samples.shape[1], self._gain, dtype=np.float32), 0, 0
        if self._random.integers(self._every) == 0:
            fault = FAULTS[self.faults.total() % len(FAULTS)]
            self.faults[fault] += 1
            first, stop = sorted(map(int, self._random.integers(samples.shape[1], size=2)))
            if fault == "gain step":  # far larger than the channel's, and it lasts
                gain[first:] = self._gain = 10 ** self._random.uniform(-2, 2)
                stop = first
            elif fault == "foreign packet":
                stop = min(first + (self._period - _GAP) // 10, samples.shape[1])
            self._spoil(fault, antennas[:, first:stop], float(np.std(antennas)))
            earliest = (self.clock + first - _REACH) // self._period
            self.touched[fault][max(earliest, 0) : (self.clock + stop + _REACH - _GAP) // self._period + 1] = True
            first = first if fault == "overflow" else stop
        antennas *= gain
        for start, end in ((0, first), (stop, samples.shape[1])):
            time_tag = Tag(0, "rx_time", time_value((self.clock + start) / self._link.sample_rate))
            self.emit(samples[:, start:end], [time_tag])
        self.clock += samples.shape[1]
        return True

    def _spoil(self, fault: str, hit: np.ndarray, level: float) -> None:
        """Change the samples `hit` (antennas, time) in place. `level` is the rms of their slot."""
        if fault in INTERFERERS:
            link, seed = self._link, self.faults.total()
            interference = Interference(INTERFERERS[fault], len(hit), link.sample_rate, link.symbol_samples, seed)
            interference.mark_burst(0, hit.shape[1])
            interference.apply(hit)
        elif fault == "clipping":
            hit[...] = np.clip(30 * hit.real, -level, level) + 1j * np.clip(30 * hit.imag, -level, level)
        elif fault == "noise burst":
            hit += 5 * level * complex_noise(self._random, hit.shape)
        elif fault in ("silence", "nan"):
            hit[...] = 0 if fault == "silence" else np.nan


@dataclass
class Result:
    clear: int = 0  # packets that no fault touched
    clear_lost: int = 0
    touched: dict[str, tuple[int, int]] = field(default_factory=dict)  # packets lost and touched, by kind of fault
    wrong: int = 0
    faults: int = 0
    memory: list[int] = field(default_factory=list)  # resident bytes, about once per second


def soak(link: Link, slots: int, every: int = 20, **channel: Any) -> Result:
    """Run `slots` slots of the link's typical channel, but for the keys in `channel`."""
    traffic, result = Traffic(link, slots, gap=_GAP, **channel), Result()
    source = FaultySource(traffic, every)
    delivered = np.zeros((link.transmitters, slots), dtype=bool)
    latest, progress = 0, (0, time.monotonic())

    def count(packet: Packet) -> None:
        nonlocal latest
        if packet.crc_ok and packet.sequence is not None:
            half = SEQUENCE_MODULUS // 2
            latest += (packet.sequence - latest + half) % SEQUENCE_MODULUS - half
            if traffic.is_correct(packet) and 0 <= latest < slots and not delivered[packet.transmitter or 0, latest]:
                delivered[packet.transmitter or 0, latest] = True
            else:
                result.wrong += 1

    def watch() -> None:
        nonlocal progress
        if time.monotonic() - progress[1] > 1 and source.clock > progress[0]:
            progress = source.clock, time.monotonic()
            result.memory.append(int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize())
        if time.monotonic() - progress[1] > _STALL_SECONDS:
            raise TimeoutError("the flowgraph hangs")

    graph = Flowgraph()
    graph.join([source], receiver(link, vector=True, on_packet=count))
    progress = 0, time.monotonic()
    graph.run_to_end(watch)
    lost = ~delivered[[sender or 0 for sender in traffic.senders]]
    clear = lost[:, ~np.any(list(source.touched.values()), axis=0)]
    result.clear, result.clear_lost, result.faults = clear.size, int(clear.sum()), source.faults.total()
    result.touched = {fault: (int(lost[:, hit].sum()), lost[:, hit].size) for fault, hit in source.touched.items()}
    return result


def scheme_and_packets(word: str) -> tuple[str, int]:
    """Read SCHEME or SCHEME=PACKETS. The packets are 0 if not given."""
    scheme, _, packets = word.partition("=")
    if scheme not in SCHEMES or not (packets or "0").isdecimal():
        raise argparse.ArgumentTypeError(f"write one of {', '.join(SCHEMES)}, or such as matrix=3000, not {word!r}")
    return scheme, int(packets or 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=scheme_and_packets, metavar="SCHEME[=PACKETS]", help="all, if none")
    parser.add_argument("--hard", action="store_true", help="use the LDPC code, in a channel that has echoes and moves")
    arguments = parser.parse_args()
    print(f"{'scheme':13}{'packets':>8}{'faults':>8}{'wrong':>7}{'lost clear':>12}{'usual':>8}{'growth':>10}")
    failed, results = False, []
    fec, channel = ("ldpc", HARD_CHANNEL) if arguments.hard else ("conv", {})
    for scheme, given in arguments.runs or [(scheme, 0) for scheme in SCHEMES]:
        link = make_link(scheme, fec=fec)
        packets = given or (100_000 if scheme == "cooperative" and not arguments.hard else 5000)
        slots = -(-packets // len(link.senders))
        usual, result = run_trial(link, min(slots, 5000), gap=_GAP, **channel), soak(link, slots, 20, **channel)
        results.append((scheme, result))
        quarters = np.array_split(result.memory, 4)
        growth = np.median(quarters[3]) - np.median(quarters[1]) if len(result.memory) >= 4 else 0.0
        table = [[result.clear_lost, result.clear - result.clear_lost], [usual.lost, usual.delivered]]
        worse = scipy.stats.fisher_exact(table, "greater")[1] < 0.001
        failed |= bool(result.wrong or worse or growth > _MOST_GROWTH)
        print(
            f"{scheme:13}{slots * len(link.senders):8}{result.faults:8}{result.wrong:7}"
            f"{result.clear_lost / result.clear:12.2%}{usual.loss_rate:8.2%}{growth / 1e6:+7.1f} MB",
            flush=True,
        )
    print(f"\n{'lost of touched':16}" + "".join(f"{scheme:>15}" for scheme, _ in results))
    for fault in FAULTS:
        print(f"{fault:16}" + "".join("{} of {}".format(*result.touched[fault]).rjust(15) for _, result in results))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
