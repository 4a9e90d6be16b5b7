"""The canceller and the full-duplex link.

`speed` is against real time at 1 MS/s and an in-tree filter of 44 fixed taps. The other modes give the figures of
docs/duplex.md: packets lost with reflectors, movement and antennas, and what the streaming canceller leaves.
"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, channels, gr
from gnuradio import filter as gr_filter
from gnuradio.mimoblind.duplex import canceller
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from gnuradio.mimoblind.simulation.speed import measure

from mimoblind import InputError, duplex
from mimoblind.duplex.canceller import MODELS
from mimoblind.studies.duplex_transmitter import band_limited, leakage
from mimoblind.studies.trials import Tally, Traffic, run_trial, score

REAL_TIME = 1e6
SAMPLES = 4_000_000

TWO = {"transmit_antennas": 2, "receive_antennas": 2}
TWO_REFLECTORS = {"reflector": (35, 35), "reflector_doppler": (100, -270), "reflector_delay": (1.5, 6.2)}
# Each case has the keys of the link, and those of the channel.
Cases = dict[str, tuple[dict[str, Any], dict[str, Any]]]
REFLECTORS: Cases = {
    "none": ({}, {}),
    "35 dB, 100 Hz": ({}, {"reflector": 35}),
    **{f"{hz} Hz": ({}, {"reflector": 35, "reflector_doppler": hz}) for hz in (10, 1000, 7000, 10_000)},
    **{f"{db} dB": ({}, {"reflector": db}) for db in (20, 50, 65, 75)},
    **{f"{late} samples late": ({}, {"reflector": 35, "reflector_delay": late}) for late in (14.5, 45, 60)},
    "two reflectors": ({}, TWO_REFLECTORS),
    "no gaps": ({}, {"reflector": 35, "gap": 0}),
    "remote 900 samples late": ({}, {"reflector": 35, "delays": (0, 900.3), "redraw": False}),
    "2x2": (TWO, {"reflector": 35}),
    "16QAM": ({"modulation": "16qam"}, {"reflector": 35}),
    "remote at 12 dB, none": ({}, {"snr": 12, "powers": (38, 0)}),
    "remote at 12 dB": ({}, {"reflector": 35, "snr": 12, "powers": (38, 0)}),
    "remote at 100 Hz, leakage": ({}, {"reflector": 35, "doppler": 100, "tx_leakage": -25}),
}
MOVEMENT: Cases = {
    **{f"{hz} Hz Doppler": ({}, {"doppler": hz}) for hz in (100, 300, 600)},
    "100 Hz, 12 dB": ({}, {"doppler": 100, "snr": 12, "powers": (38, 0)}),
    "100 Hz, one path": ({}, {"doppler": 100, "path_powers": (0,)}),
    "100 Hz, 16QAM": ({"modulation": "16qam"}, {"doppler": 100}),
    "100 Hz, 1500 bytes": ({"packet_size": 1500}, {"doppler": 100}),
    "300 Hz, 2x2": (TWO, {"doppler": 300}),
    **{f"linewidth {hz} Hz": ({}, {"linewidth": hz}) for hz in (100, 300)},
    **{f"drift {rate:g} Hz/s": ({}, {"carrier_drift": rate}) for rate in (1e3, 1e6)},
    **{f"spread {rms} samples": ({}, {"delay_spread": rms}) for rms in (1, 2, 4, 6)},
    "100 Hz, TDL-C of 2 samples": ({}, {"doppler": 100, "delay_spread": 2, "profile": "tdl-c"}),
}
ANTENNAS: Cases = {
    f"{count} at {snr} dB": ({"receive_antennas": count}, {"snr": snr, "powers": (50 - snr, 0)})
    for snr in (22, 6, 2)
    for count in (1, 2, 3, 4)
}
SPEEDS: Cases = {
    "1x1, 2 kHz": ({"max_frequency_offset": 2e3}, {}),
    "1x1, 10 kHz": ({}, {}),
    "2x2, 2 kHz": (TWO | {"max_frequency_offset": 2e3}, {}),
    "1x1, subspace": ({"method": "subspace", "max_frequency_offset": 0}, {}),
    "reflector": REFLECTORS["35 dB, 100 Hz"],
    **{name: MOVEMENT[name] for name in ("300 Hz Doppler", "spread 6 samples")},
}
STREAMS: dict[str, dict[str, Any]] = {
    "still": {},
    **{f"35 dB, {hz} Hz": {"reflector": 35, "reflector_doppler": hz} for hz in (1, 100, 1000)},
    "35 dB, 100 Hz, no gaps": {"reflector": 35, "gap": 0},
    "45 dB, 100 Hz": {"reflector": 45},
    "two reflectors": TWO_REFLECTORS,
}


def rate_through(block: gr.basic_block, streams: list[np.ndarray]) -> float:
    """Return the samples per second at which `block` takes these streams, repeated."""
    graph = Flowgraph()
    for port, stream in enumerate(streams):
        source = blocks.vector_source_c(stream.tolist(), True)
        graph.connect(source, blocks.head(gr.sizeof_gr_complex, SAMPLES), (block, port))
    graph.connect(block, blocks.null_sink(gr.sizeof_gr_complex))
    began = time.perf_counter()
    graph.run_to_end()
    return SAMPLES / (time.perf_counter() - began)


def print_speed() -> None:
    sent = band_limited(1 << 16, 0.5)
    streams = [sent, leakage(sent)]
    fixed = rate_through(gr_filter.fir_filter_ccc(1, [0.1j] * 44), streams[:1])
    print(f"{'canceller':16}{'dB':>7}{'x real time':>13}{'x fixed FIR':>13}")
    for model in MODELS:
        block = canceller(model=model)
        rate = rate_through(block, streams)
        print(f"{model:16}{block.cancellation_db:7.1f}{rate / REAL_TIME:13.1f}{rate / fixed:13.2f}")

    print(f"\n{'link':16}{'lost':>7}{'x real time':>13}{'per CPU s':>13}")
    for name, (keys, channel) in SPEEDS.items():
        speed = measure(duplex.Link(**keys, sounding=False), **channel)
        print(f"{name:16}{speed.loss_rate:7.1%}{speed.rate / REAL_TIME:13.2f}{speed.cpu_rate / REAL_TIME:13.2f}")


def print_losses(title: str, cases: Cases, packets: int) -> None:
    print(f"\n{title:30}{'lost':>6} of {packets}{'SNR, dB':>9}")
    for name, (keys, channel) in cases.items():
        print_tally(name, run_trial(duplex.Link(**keys), packets, **channel))


def print_tally(name: str, tally: Tally) -> None:
    snrs = [packet.links[0].snr_db for packet in tally.packets if packet.crc_ok]
    print(f"{name:30}{tally.lost:6}{np.median(snrs or [np.nan]):16.1f}", flush=True)


def through(block: gr.basic_block, samples: np.ndarray) -> np.ndarray:
    """Return what an in-tree block makes of (n,), at the same length."""
    graph, sink = Flowgraph(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(np.pad(samples, (0, 64)).tolist()), block, sink)
    graph.run_to_end()
    return np.array(sink.data())[: len(samples)]


def in_tree_trial(packets: int) -> Tally:
    """Send through GNU Radio's own channel blocks: a still echo 50 dB over the noise, a reflector at 35 dB and
    100 Hz, and the remote node at 22 dB by three paths with 100 Hz of Doppler."""
    link = duplex.Link()
    traffic = Traffic(link, packets)
    own, remote = (
        np.hstack([np.pad(sender.burst(traffic.payload(k, n), n)[0], 500) * 4 for n in range(packets)])
        for k, sender in enumerate(duplex.Transmitter(link, k) for k in range(2))
    )
    still = channels.channel_model(noise_voltage=1, taps=[0] * 8 + [280, 130j, -60])
    reflector = channels.channel_model(frequency_offset=1e-4, taps=[0] * 11 + [40, 40j])
    fading = channels.selective_fading_model(8, 1e-4, False, 0, 1, [3, 4.3, 6.1], [0.77, 0.53, 0.35], 12)
    heard = through(still, own) + through(reflector, own) + 10 ** (22 / 20) * through(fading, np.roll(remote, 37))
    receiver = duplex.Receiver(link)
    return score(traffic, receiver.process(np.array([heard, own])) + receiver.flush())


def rise_db(sent: np.ndarray, received: np.ndarray, noise_var: float, **keys: Any) -> float:
    """Return the power that a CancellerStream leaves over the noise. Arrays are (antennas, time)."""
    stream = duplex.CancellerStream(None, len(sent), len(received), **keys)
    residual = np.hstack([stream.process(sent, received), stream.flush()])[:, 100:-100]
    return float(10 * np.log10(residual.var(axis=1).mean() / noise_var))


def drifting_echoes() -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """Yield a name, what was sent and received, and the noise's power."""
    for name, channel in STREAMS.items():
        traffic = Traffic(duplex.Link(), 90, silent=1, redraw=False, **channel)
        received, sent = np.vsplit(traffic.samples(), 2)
        yield name, sent, received, traffic.channel.noise_var
    sent = band_limited(1 << 18, 0.5)
    for hz in (0, 0.1, 5, 100):
        turning = np.exp(2j * np.pi * hz / REAL_TIME * np.arange(len(sent)))
        yield f"leakage, all turning at {hz} Hz", sent[None], (leakage(sent) * turning)[None], 1e-5


def print_stream() -> None:
    print(f"\n{'residual over the noise, dB':32}{'one fit':>9}{'followed':>10}{'x real time':>13}")
    duplex.CancellerStream.prepare()
    for name, sent, received, noise_var in drifting_echoes():
        fixed, began = rise_db(sent, received, noise_var, interval=0), time.process_time()
        followed = rise_db(sent, received, noise_var)
        speed = sent.shape[1] / REAL_TIME / (time.process_time() - began)
        print(f"{name:32}{fixed:9.1f}{followed:10.1f}{speed:13.1f}", flush=True)


def corner_links(count: int, seed: int = 0, **fixed: Any) -> Iterator[duplex.Link]:
    """Yield accepted links, with each key drawn from the ends of its range unless it is `fixed`."""
    random = np.random.default_rng(seed)

    def pick(*values: Any) -> Any:
        return values[random.integers(len(values))]

    while count:
        size, antennas = fixed.get("subcarriers") or pick(64, 128, 256), pick(1, 2)
        keys = {
            "subcarriers": size,
            "prefix": pick(4, 12, size // 4),
            "active_carriers": pick(size * 5 // 8, size * 13 // 16, size - 2),
            "transmit_antennas": antennas,
            "receive_antennas": pick(antennas, 4),
            "modulation": pick("bpsk", "qpsk", "8psk", "16qam", "64qam"),
            "precoder": pick("none", "real", "paired", "repeated"),
            "packet_size": pick(1, 128, 1500),
            "fec": pick("conv", "ldpc", "none"),
            "max_frequency_offset": pick(0, 10e3, 4 * REAL_TIME / size),
            "node": pick(0, 1),
        } | fixed
        if keys["fec"] == "ldpc":
            keys["code_rate"] = pick("1/3", "5/6")
        if keys.get("method") == "subspace":
            keys["min_symbols"] = 2 * keys["active_carriers"] * keys["transmit_antennas"] + 2
        try:
            yield duplex.Link(**keys)
            count -= 1
        except InputError:
            continue


def corner_trial(link: duplex.Link, packets: int, seed: int) -> Tally:
    """A coded link gets the typical channel, 13 dB stronger. An uncoded one cannot bear notches or distortion."""
    if link.fec != "none":
        return run_trial(link, packets, snr=35, powers=(15, 0), seed=seed)
    undistorted = {"tx_distortion": (-30, -300), "tx_iq_gain": (0.4, 0), "tx_iq_phase": (2.5, 0)}
    gains = np.tile(np.exp(1j * np.pi * np.outer(range(link.receive_antennas), range(link.transmit_antennas))), 2)
    plain = {"gains": gains, "path_powers": (), "delays": (0, 37)}
    return run_trial(link, packets, snr=45, powers=(5, 0), seed=seed, **undistorted, **plain)


def print_corners(count: int) -> None:
    links = [*corner_links(count), *corner_links(count // 10, method="subspace", subcarriers=64)]
    tallies = [corner_trial(link, 3, seed) for seed, link in enumerate(links)]
    print(f"\n{len(links)} links at corners lost {sum(tally.lost for tally in tallies)} of {3 * len(links)}")
    for link, tally in zip(links, tallies, strict=True):
        if tally.lost:
            print(f"{tally.lost} by {link!r}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    modes = ("speed", "reflectors", "movement", "antennas", "stream", "corners")
    parser.add_argument("mode", nargs="?", choices=modes, default="speed")
    parser.add_argument("--packets", type=int, default=300, help="in each case; for corners, the number of links")
    arguments = parser.parse_args()
    if arguments.mode == "speed":
        print_speed()
    elif arguments.mode == "stream":
        print_stream()
    elif arguments.mode == "corners":
        print_corners(arguments.packets)
    else:
        cases = {"reflectors": REFLECTORS, "movement": MOVEMENT, "antennas": ANTENNAS}[arguments.mode]
        print_losses(arguments.mode, cases, arguments.packets)
        if arguments.mode == "reflectors":
            print_tally("GNU Radio's channel blocks", in_tree_trial(arguments.packets))


if __name__ == "__main__":
    main()
