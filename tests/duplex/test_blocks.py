import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital
from gnuradio.mimoblind import channel, duplex, transmitter
from gnuradio.mimoblind.metadata.time_tags import time_value
from gnuradio.mimoblind.runtime.base import Tag
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import compile_example, run_chain, run_example, sources, tag
from mimoblind import make_link
from mimoblind.duplex import Precoder
from mimoblind.studies.duplex_transmitter import band_limited, leakage

LINK = make_link("duplex")


@pytest.mark.parametrize("preset", ["real", "repeated"])
def test_in_tree_symbols_and_their_tags_pass_the_precoder_and_its_inverse(preset):
    points = np.array(digital.constellation_qpsk().points())
    symbols = np.random.default_rng(0).choice(points / np.abs(points), 30_001)
    tags = [tag(101, "packet_len", pmt.from_long(50))]
    precoded, moved, _ = run_chain(sources([symbols], tags), duplex.precoder(preset))
    factor = round(1 / Precoder.preset(preset).rate)
    assert precoded[0] == pytest.approx(Precoder.preset(preset).encode(symbols), abs=1e-6)
    assert [(each.offset, pmt.to_long(each.value)) for each in moved] == [(101 * factor, 50 * factor)]
    restored = run_chain(sources(precoded + 0.1), duplex.inverse_precoder(preset))[0]
    assert restored[0] == pytest.approx(symbols, abs=1e-6)


def test_the_canceller_returns_every_sample_and_reports_its_decibels():
    sent = band_limited(1 << 16, 0.5)
    received = leakage(sent)
    residual, _, heard = run_chain(sources([sent, received]), duplex.canceller(), messages=["cancellation", "report"])
    measured = 10 * np.log10(np.var(received[18_000:36_000]) / np.var(residual[0, 18_000:36_000]))
    assert residual.shape == (1, len(sent)) and measured > 44
    assert pmt.to_python(heard["cancellation"][1]) == ("cancellation_db", pytest.approx(measured, abs=0.01))
    assert [pmt.to_python(report)["trained"] for report in heard["report"]] == [True, False, False, False]


def test_the_canceller_follows_a_reflector():
    sent = band_limited(1 << 16, 0.5)
    reflector = 0.1 * np.roll(sent, 14) * np.exp(2j * np.pi * 1e-4 * np.arange(len(sent)))
    received = leakage(sent) + reflector
    residual, _, _ = run_chain(sources([sent, received]), duplex.canceller())
    assert 10 * np.log10(np.var(received) / np.var(residual[0, 18_000:-100])) > 40


def test_the_subspace_estimator_finds_both_channels_and_the_packets():
    link, gains = LINK.replace(method="subspace", prefix=4), np.array([[[1, 0.3j], [0.5, -0.2]]])
    own, remote = (transmitter(link, k, packets=[b"one", b"two"]) for k in range(2))
    air, estimator = channel(link, gains=gains, path_powers=(0, 0)), duplex.subspace_estimator(link)
    graph, sink, stores = Flowgraph(), blocks.vector_sink_c(), [blocks.message_debug(), blocks.message_debug()]
    graph.join([own, remote], air)
    graph.join([own, air], estimator)
    graph.connect(estimator, sink)
    for port, store in zip(("estimates", "packets"), stores, strict=True):
        graph.msg_connect(estimator, port, store, "store")
    graph.run_to_end(timeout=120)
    estimate = pmt.to_python(stores[0].get_message(0))
    assert estimate["sample"] == 1000 and len(sink.data()) == 2 * 519 * 52
    assert estimate["self_channel"][:2] / 10 ** (28 / 20) == pytest.approx(gains[0, 0], abs=0.03)
    assert estimate["channel"][:2] == pytest.approx(gains[0, 1], abs=0.03)
    assert [bytes(pmt.u8vector_elements(pmt.cdr(stores[1].get_message(n)))) for n in range(2)] == [b"one", b"two"]


def test_two_nodes_exchange_packets():
    links, heard, graph = (LINK, LINK.replace(node=1)), ([], []), Flowgraph()
    payloads = [[b"%d from %d" % (n, k) for n in range(30)] for k in range(2)]
    nodes = [duplex.node(links[k], 300 + 200 * k, packets=payloads[k], on_packet=heard[k].append) for k in range(2)]
    for k in range(2):
        air = channel(links[k], redraw=False, seed=k)
        graph.join([nodes[k], nodes[1 - k]], air)
        graph.join([air], nodes[k])
    graph.run_to_end(timeout=120)
    for k in range(2):  # the shorter stream ends both
        assert [packet.payload for packet in heard[k]][:27] == payloads[1 - k][:27]


def test_on_a_radio_bursts_are_timed_and_the_reference_survives_an_overflow():
    """The radio is played by hand: it hears the burst at its tx_time, and loses samples before that."""
    node, lead, lost = duplex.node(LINK, lead=0.01, packets=[b"mine"]), 10_000, 777
    sent, given = [], []
    node.transmitter.emit = lambda samples, tags: sent.append((samples, {each.key: each.value for each in tags}))
    node.reference.emit = lambda samples, tags: given.append(samples)
    assert node.transmitter.generate() and not sent  # until the radio has told the time
    node.reference.process(np.zeros((1, 500)), [Tag(0, "rx_time", time_value(0.25, 1_700_000_000))])
    node.transmitter.generate()
    ((burst, tags),) = sent
    assert pmt.to_python(tags["tx_time"]) == (1_700_000_000, pytest.approx(0.25 + (500 + lead) / 1e6, abs=1e-9))
    after_overflow = time_value(0.25 + (600 + lost) / 1e6, 1_700_000_000)
    node.reference.process(np.zeros((1, 20_000)), [Tag(100, "rx_time", after_overflow)])
    assert np.array_equal(given[1][1:, lead - lost :][:, : burst.shape[1]], burst)


@pytest.mark.parametrize(
    ("name", "block", "count"),
    [
        ("duplex_simulation", "receiver", 5),
        ("duplex_nodes", "near", 5),
        ("duplex_subspace", "estimator", 1),
        ("duplex_replay", "receiver", 5),
    ],
)
def test_the_examples_deliver_packets(name, block, count, tmp_path):
    assert all("(crc_ok . #t)" in message for message in run_example(name, tmp_path, block, count=count))


def test_the_usrp_example_compiles(tmp_path):
    assert "lead=0.1" in compile_example("duplex_usrp_node", tmp_path)
