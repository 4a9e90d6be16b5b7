"""The blocks that are whole nodes, across lock() and unlock()."""

import numpy as np
import zmq
from gnuradio import blocks
from gnuradio.mimoblind import channel, duplex, sync_collector, sync_sensor
from gnuradio.mimoblind.metadata.time_tags import time_value
from gnuradio.mimoblind.radio.iq_sockets import iq_source
from gnuradio.mimoblind.runtime.base import Block, Tag
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import Mailbox, running, wait_until
from mimoblind import make_link


class QuietRadio(Block):
    def __init__(self):
        super().__init__("quiet radio", outputs=1)
        self._count = 0

    def generate(self):
        self.emit(np.zeros((1, 1000)), [Tag(0, "rx_time", time_value(self._count / 1e6))])
        self._count += 1000
        return True


def test_duplex_nodes_still_cancel_their_own_signal():
    links, heard, graph = [make_link("duplex", node=k) for k in range(2)], [], Flowgraph()
    nodes = [duplex.node(links[0], on_packet=heard.append), duplex.node(links[1])]
    mailbox = Mailbox(graph)
    for k in range(2):
        air = channel(links[k], redraw=False, fading="none", path_powers=(0,), seed=k)
        graph.join([nodes[k], nodes[1 - k]], air)
        graph.join([air], nodes[k])
        graph.msg_connect(mailbox.block, "pdus", nodes[k], "send")
    with running(graph):
        for payload in (b"before", b"after"):
            for _ in range(40):
                mailbox.send(payload)
            wait_until(lambda: sum(packet.payload == payload for packet in heard) >= 36)  # noqa: B023
            graph.lock()
            graph.unlock()
    assert nodes[0].receiver.error is None


def test_a_socket_source_calls_again(tmp_path):
    address, graph, sink = f"ipc://{tmp_path}/iq", Flowgraph(), blocks.null_sink(8)
    graph.connect(source := iq_source(address, 1, 1e6, subscribe=True, tags=False), sink)
    with zmq.Context() as context, context.socket(zmq.PUB) as sender, running(graph):
        sender.linger = 0
        sender.bind(address)
        for _ in range(2):
            wait_until(lambda: sender.send(bytes(800)) or sink.nitems_read(0) >= 300)
            graph.lock()
            graph.unlock()
    assert source.error is None


def test_a_sensor_and_its_collector_find_each_other_again(tmp_path):
    link, address, graph = make_link("cooperative", receive_antennas=1), f"ipc://{tmp_path}/control", Flowgraph()
    collector, sensor = sync_collector(link, 915e6, address), sync_sensor(link, 0, 915e6, address)
    for node in (collector, sensor):
        graph.connect(QuietRadio(), blocks.throttle(8, 1e5), node, blocks.null_sink(8))
    with running(graph):
        wait_until(lambda: sensor.node.client.connected)
        before = sensor.node.client
        graph.lock()
        graph.unlock()
        wait_until(lambda: sensor.node.client is not before and sensor.node.client.connected)
    assert sensor.error is None and collector.error is None
