"""The flowgraph of either kind of collector."""

from pathlib import Path

from gnuradio.mimoblind import sigmf_sink
from gnuradio.mimoblind.radio.base import BaseRadio
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from gnuradio.mimoblind.transceivers.node_block import NodeBlock

from mimoblind import Link


def collector_graph(radio: BaseRadio, block: NodeBlock, link: Link, recording: Path | None) -> Flowgraph:
    """Connect a collector to its radio, and the antennas also to a `recording` whose name has been claimed."""
    graph = Flowgraph()
    radio.connect_receiver(graph, block)
    radio.connect_transmitter(graph, block)
    radio.driver.keep_pace_with(block)
    if recording:
        sink = sigmf_sink(recording, link.sample_rate, link.receive_antennas, link, overwrite=True)
        radio.connect_receiver(graph, sink)
    return graph
