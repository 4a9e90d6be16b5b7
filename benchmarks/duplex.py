"""The canceller and the full-duplex link, against real time at 1 MS/s and an in-tree filter of 44 fixed taps."""

import time

import numpy as np
from gnuradio import blocks, gr
from gnuradio import filter as gr_filter
from gnuradio.mimoblind.duplex import canceller
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from gnuradio.mimoblind.simulation.speed import measure

from mimoblind import duplex
from mimoblind.duplex.canceller import MODELS
from mimoblind.studies.duplex_transmitter import band_limited, leakage

REAL_TIME = 1e6
SAMPLES = 4_000_000
LINKS = {
    "1x1, 2 kHz": duplex.Link(max_frequency_offset=2e3),
    "1x1, 10 kHz": duplex.Link(),
    "2x2, 2 kHz": duplex.Link(max_frequency_offset=2e3, transmit_antennas=2, receive_antennas=2),
    "1x1, subspace": duplex.Link(method="subspace", max_frequency_offset=0),
}


def rate_through(block: gr.basic_block, streams: list[np.ndarray]) -> float:
    """Return the samples a second at which `block` takes these streams, repeated."""
    graph = Flowgraph()
    for port, stream in enumerate(streams):
        source = blocks.vector_source_c(stream.tolist(), True)
        graph.connect(source, blocks.head(gr.sizeof_gr_complex, SAMPLES), (block, port))
    graph.connect(block, blocks.null_sink(gr.sizeof_gr_complex))
    began = time.perf_counter()
    graph.run_to_end()
    return SAMPLES / (time.perf_counter() - began)


def main() -> None:
    sent = band_limited(1 << 16, 0.5)
    streams = [sent, leakage(sent)]
    fixed = rate_through(gr_filter.fir_filter_ccc(1, [0.1j] * 44), streams[:1])
    print(f"{'canceller':16}{'dB':>7}{'x real time':>13}{'x fixed FIR':>13}")
    for model in MODELS:
        block = canceller(model=model)
        rate = rate_through(block, streams)
        print(f"{model:16}{block.cancellation_db:7.1f}{rate / REAL_TIME:13.1f}{rate / fixed:13.2f}")

    print(f"\n{'link':16}{'lost':>7}{'x real time':>13}{'on one core':>13}")
    for name, link in LINKS.items():
        speed = measure(link)
        print(f"{name:16}{speed.loss_rate:7.1%}{speed.rate / REAL_TIME:13.2f}{speed.cpu_rate / REAL_TIME:13.2f}")


if __name__ == "__main__":
    main()
