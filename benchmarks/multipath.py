"""Packets lost in multipath and on the move, and the receivers' speed there.

Every link sends 128 bytes of coded QPSK at 1 MS/s. Paths are Rayleigh with an exponential profile and a Jakes
spectrum. With --gnuradio, the fading is that of GNU Radio's selective_fading_model and not our own.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mimoblind import Packet, make_link, make_receiver, make_transmitter
from mimoblind.channel.hardware import complex_noise
from mimoblind.link import Link
from mimoblind.studies.trials import Traffic, score

# The scheme, its keys, and Es/N0 in dB of one transmitter per antenna
LINKS: dict[str, tuple[str, dict[str, Any], float]] = {
    "cooperative": ("cooperative", {}, 12),
    "correlative": ("correlative", {}, 22),
    "matrix": ("matrix", {}, 18),
    "multicell": ("multicell", {}, 15),
    "single": ("cooperative", {"transmitters": 1, "receive_antennas": 1}, 20),
}
_INTERFERENCE = {"tone": 30, "neighbour": 40, "impulses": 30}
_LEAKAGE = {"tx_leakage": -20, "dc": 0.1}
_IMAGES = {"tx_iq_gain": 0.5, "tx_iq_phase": 3, "iq_gain": 0.5, "iq_phase": 3}
CONDITIONS: dict[str, dict[str, Any]] = {
    "flat": {},
    "spread_0.5": {"delay_spread": 0.5},
    "spread_1": {"delay_spread": 1},
    "spread_2": {"delay_spread": 2},
    "doppler_100": {"doppler": 100},
    "doppler_300": {"doppler": 300},
    "linewidth_100": {"linewidth": 100},
    "spread_and_doppler": {"delay_spread": 1, "doppler": 50},
    "everything": {"delay_spread": 1, "doppler": 50, **_INTERFERENCE, **_LEAKAGE, **_IMAGES},
}
LIVE_START, LIVE_SECONDS = 5.0, 10.0  # seconds in which a busy receiver starts a process, and those after them
RUN = 25  # slots; each run draws the interferers' frequencies and directions anew


class GnuRadioTraffic(Traffic):
    """Traffic with a selective_fading_model between each pair of antennas, made afresh for each burst."""

    _LEAD = 8  # samples before the first path, since the block's interpolator is causal

    def pieces(self) -> Iterator[np.ndarray]:
        link, settings = self.link, self.channel.settings
        random = np.random.default_rng(settings.seed)
        transmitters = [make_transmitter(link, k) for k in range(link.transmitters)]
        for slot in range(self.slots):
            sent = np.vstack([self._sent(tx.burst(self.payload(tx.index, slot), slot), random) for tx in transmitters])
            heard = np.pad(self._faded(sent, random), ((0, 0), (self.gap, self.gap * (slot == self.slots - 1))))
            yield heard + complex_noise(random, heard.shape) * math.sqrt(self.channel.noise_var)

    def _sent(self, burst: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Give a burst its transmitter's offset and delay, and room for the echoes."""
        settings = self.channel.settings
        reach = round(settings.max_delay * self.link.symbol_samples)
        delay, offset = random.integers(2 * reach + 1), random.uniform(-1, 1) * settings.max_offset
        turned = burst * np.exp(2j * np.pi * offset / self.link.sample_rate * np.arange(burst.shape[1]))
        return np.pad(turned, ((0, 0), (delay, 2 * reach - delay + 128)))

    def _faded(self, sent: np.ndarray, random: np.random.Generator) -> np.ndarray:
        from gnuradio import blocks, channels, gr

        settings, link = self.channel.settings, self.link
        spread = settings.delay_spread * link.symbol_samples
        delays = np.linspace(0, 7 * spread, 22 if spread else 1)
        powers = np.exp(-delays / (spread or 1))
        powers /= powers.sum()
        if spread:
            delays *= spread / math.sqrt(powers @ (delays - powers @ delays) ** 2)
        paths = (self._LEAD + delays).tolist(), np.sqrt(powers).tolist(), math.ceil(delays[-1]) + 2 * self._LEAD

        graph, sinks = gr.top_block(), [[blocks.vector_sink_c() for _ in sent] for _ in range(link.receive_antennas)]
        sources = [blocks.vector_source_c(row.astype(np.complex64)) for row in sent]
        for antenna in sinks:
            for source, sink in zip(sources, antenna, strict=True):
                seed, shift = int(random.integers(1, 2**30)), settings.doppler / link.sample_rate
                graph.connect(source, channels.selective_fading_model(8, shift, False, 4.0, seed, *paths), sink)
        graph.run()
        return np.array([[sink.data() for sink in antenna] for antenna in sinks]).sum(axis=1)


def measure(link: Link, packets: int, traffic: type[Traffic] = Traffic, seed: int = 0, **channel: Any) -> tuple:
    """Return the packets sent, lost and wrong, and the receiver's CPU seconds per burst."""
    slots, totals = math.ceil(packets / len(link.senders)), np.zeros(4)
    for run, first in enumerate(range(0, slots, RUN)):
        source = traffic(link, min(RUN, slots - first), seed=seed + run, **channel)
        samples, receiver = source.samples(), make_receiver(link)
        began = time.process_time()
        tally = score(source, receiver.process(samples) + receiver.flush())
        totals += tally.sent, tally.lost, tally.wrong, (time.process_time() - began) / slots
    return (*totals[:3].astype(int).tolist(), totals[3])


def cell(row: str, column: str, packets: int, gnuradio: bool, sounding: bool) -> str:
    (scheme, keys, snr), channel = LINKS[column], CONDITIONS[row]
    if gnuradio and set(channel) - {"delay_spread", "doppler"}:
        return "-"
    traffic = GnuRadioTraffic if gnuradio else Traffic
    link = make_link(scheme, **keys, sounding=sounding)
    sent, lost, wrong, seconds = measure(link, packets, traffic, snr=snr, **channel)
    return f"{lost / sent:.1%}, {1e3 * seconds:.1f} ms" + f", {wrong} WRONG" * bool(wrong)


def speed_cell(row: str, column: str) -> str:
    """Return the median rate that the receiver block sustains at half duty, on the clock and per CPU second."""
    from endless_replay import replay
    from gnuradio.mimoblind.simulation.speed import half_busy_traffic, record

    scheme, keys, snr = LINKS[column]
    with tempfile.TemporaryDirectory() as folder:
        traffic = half_busy_traffic(make_link(scheme, **keys), 1.0, snr=snr, **CONDITIONS[row])
        record(traffic, data := Path(folder, "air"))
        with replay(scheme, keys, data) as running:
            clock, cpu = np.median([running.turn(2.0) for _ in range(3)], axis=0) / 1e6
    return f"{clock:.2f}, {cpu:.2f}"


def live_cell(row: str, column: str) -> str:
    """Return the shares lost at first and later by a live receiver, which skips work when behind, at half duty."""
    from gnuradio import blocks, gr
    from gnuradio.mimoblind import receiver, sigmf_source
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
    from gnuradio.mimoblind.simulation.speed import half_busy_traffic, record

    scheme, keys, snr = LINKS[column]
    link, packets = make_link(scheme, **keys, sounding=False), list[Packet]()
    traffic = half_busy_traffic(link, LIVE_START + LIVE_SECONDS, snr=snr, **CONDITIONS[row])
    with tempfile.TemporaryDirectory() as folder:
        record(traffic, data := Path(folder, "air"))
        graph, sink = Flowgraph(), receiver(link, vector=True, live=True, on_packet=packets.append)
        pace = blocks.throttle(gr.sizeof_gr_complex * link.receiver_inputs, link.sample_rate)
        graph.connect(sigmf_source(data, vector=True), pace, sink)
        graph.run_to_end()
    first = round(traffic.slots * LIVE_START / (LIVE_START + LIVE_SECONDS))  # slots
    early = score(traffic, [packet for packet in packets if (packet.sequence or 0) < first]).delivered
    later, senders = score(traffic, packets).delivered - early, len(link.senders)
    return f"{1 - early / (first * senders):.1%}, {1 - later / ((traffic.slots - first) * senders):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    parser.add_argument("--links", nargs="+", choices=LINKS, default=list(LINKS))
    parser.add_argument("--packets", type=int, default=300, help="in each cell")
    parser.add_argument("--gnuradio", action="store_true", help="fade with selective_fading_model")
    parser.add_argument("--sounding", action="store_true", help="also measure each packet's channel")
    parser.add_argument("--speed", action="store_true", help="give the block's MS/s, and MS per CPU second")
    parser.add_argument("--live", action="store_true", help="give the loss of a live receiver at 1 MS/s")
    arguments = parser.parse_args()

    make_cell: Callable[[str, str], str]
    if arguments.speed:
        title, make_cell = "MS/s, per CPU s", speed_cell
    elif arguments.live:
        title, make_cell = "lost: first, later", live_cell
    else:
        title = "lost, CPU per burst"
        make_cell = partial(cell, packets=arguments.packets, gnuradio=arguments.gnuradio, sounding=arguments.sounding)
    print(f"{title:20}" + "".join(f"{name:>17}" for name in arguments.links))
    for row in arguments.rows:
        print(f"{row:20}" + "".join(f"{make_cell(row, column):>17}" for column in arguments.links), flush=True)


if __name__ == "__main__":
    main()
