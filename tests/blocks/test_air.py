"""Flowgraphs wired by hand, in which packets come one at a time and transmitters idle."""

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, channels, filter
from gnuradio.mimoblind import channel, cooperative, duplex, multicell, receiver, transmitter
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import Mailbox, run_chain, running, sources, tag, wait_until
from mimoblind import make_link, make_receiver, make_transmitter
from mimoblind.phy.pulses import pulse_taps
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic

SENSORS, USERS = make_link("cooperative"), make_link("multicell", transmitters=2)
CLEAR = {"snr": 30, "fading": "none"}


def in_tree_air(graph, link, senders):
    """Wire a channel of Multiply Const, Add and Channel Model blocks, and return a block per receive antenna."""
    outputs = [(sender, port) for sender in senders for port in range(link.transmit_antennas)]
    antennas = []
    for m in range(link.receive_antennas):
        adder, model = blocks.add_cc(), channels.channel_model(0.01, 200 / link.sample_rate, noise_seed=m + 1)
        for k, output in enumerate(outputs):
            gain = np.exp(2j * np.pi * m * (k + 0.3) / link.receive_antennas)
            graph.connect(output, blocks.multiply_const_cc(complex(gain)), (adder, k))
        if link.own_antennas:  # a node shares its own oscillator
            model.set_frequency_offset(0)
        graph.connect(adder, model)
        antennas.append(model)
    return antennas


def wire(link, senders, in_tree=False, **keys):
    """Return the flowgraph, and a function that lists the (transmitter, payload) of its good packets so far."""
    graph, store, sink = Flowgraph(), blocks.message_debug(), receiver(link)
    if in_tree:
        antennas = in_tree_air(graph, link, senders)
    else:
        antennas = [channel(link, len(senders), **CLEAR | keys)]
        graph.join(senders, antennas[0])
    graph.join(antennas + senders[: bool(link.own_antennas)], sink)
    graph.msg_connect(sink, "packets", store, "store")

    def heard():
        pdus = map(store.get_message, range(store.num_messages()))
        return [(pmt.to_python(pmt.car(p))["transmitter"], bytes(pmt.u8vector_elements(pmt.cdr(p)))) for p in pdus]

    return graph, heard


@pytest.mark.parametrize("in_tree", [False, True], ids=["our channel", "in-tree channel"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_single_packets_of_every_size_arrive_before_the_next_is_sent(scheme, in_tree):
    link, random = make_link(scheme, packet_size=1500), np.random.default_rng(0)
    senders = [transmitter(link, k) for k in range(link.transmitters)]
    graph, heard = wire(link, senders, in_tree)
    everyone, last_alone = Mailbox(graph, *senders), Mailbox(graph, senders[-1])
    expected = []
    with running(graph):
        for size, mailbox in ((1, everyone), (1500, last_alone), (37, last_alone), (1500, everyone)):
            payload = random.bytes(size)
            mailbox.send(payload)
            expected += [(sender, payload) for sender in (link.senders if mailbox is everyone else link.senders[-1:])]
            wait_until(lambda: len(heard()) >= len(expected))  # noqa: B023
    assert sorted(heard(), key=str) == sorted(expected, key=str)


@pytest.mark.parametrize(
    "link",
    [
        *map(make_link, SCHEMES),
        make_link("cooperative", training_length=511, samples_per_symbol=8, max_frequency_offset=1e3),
        make_link("matrix", packet_size=1),
        make_link("correlative", packet_size=1, max_delay=64),
        make_link("multicell", packet_size=20, max_delay=30),
        make_link("duplex", packet_size=1, max_loop_delay=4096),
    ],
    ids=str,
)
def test_a_receivers_lookahead_brings_out_a_burst_wherever_it_lies(link):
    core = make_receiver(link)
    for gap in (1000, 2345, 7777):
        traffic = Traffic(link, 1, gap=gap + core.lookahead, **CLEAR)
        samples = traffic.samples()
        packets = core.process(samples[:, : samples.shape[1] - gap + traffic.channel.longest_delay])
        assert sum(packet.crc_ok for packet in packets) == len(link.senders)
        core.flush()


@pytest.mark.parametrize("gap", [1000, 0])
def test_an_unwired_transmitter_silences_no_other(gap):
    senders = [transmitter(USERS, k, gap) for k in range(2)]
    graph, heard = wire(USERS, senders)
    mailbox = Mailbox(graph, senders[1])
    with running(graph):
        for count in (1, 2):
            mailbox.send(b"%d" % count)
            wait_until(lambda: len(heard()) == count)  # noqa: B023
    assert heard() == [(1, b"1"), (1, b"2")]


def test_a_slow_transmitter_gets_in_among_a_flood_from_another():
    senders = [transmitter(USERS, k) for k in range(2)]
    graph, heard = wire(USERS, senders)
    fast, slow = (Mailbox(graph, sender) for sender in senders)
    with running(graph):
        for number in range(60):
            fast.send(b"fast %d" % number)
        wait_until(heard)
        slow.send(b"slow")
        wait_until(lambda: len(heard()) == 61)
    assert [payload for user, payload in heard() if user == 0] == [b"fast %d" % number for number in range(60)]


def test_a_sensor_that_missed_packets_is_in_step_for_the_next():
    packets, senders, graph = [], [transmitter(SENSORS, k) for k in range(2)], Flowgraph()
    air = channel(SENSORS, **CLEAR)
    graph.join(senders, air)
    graph.join([air], receiver(SENSORS, on_packet=packets.append))
    first, both = Mailbox(graph, senders[0]), Mailbox(graph, *senders)
    with running(graph):
        first.send(b"alone")
        wait_until(lambda: packets)
        for size in range(1, 31):
            both.send(bytes(size))
        wait_until(lambda: len(packets) == 31)
    assert [(packet.sequence, len(packet.links), packet.crc_ok) for packet in packets] == [
        (n, 1 + bool(n), True) for n in range(31)
    ]


def test_a_transmitter_that_runs_out_ends_no_other():
    graph, heard = wire(USERS, [transmitter(USERS, k, packets=[b"x"] * (1 + 4 * k)) for k in range(2)])
    graph.run_to_end(timeout=120)
    assert sorted(heard()) == [(0, b"x")] + [(1, b"x")] * 5


def test_a_finite_transmitter_beside_an_unwired_one_ends_the_flowgraph():
    graph, heard = wire(USERS, [transmitter(USERS, 0), transmitter(USERS, 1, packets=[b"x"] * 3)])
    graph.run_to_end(timeout=120)
    assert heard() == [(1, b"x")] * 3


def test_an_endless_interferer_goes_on_between_packets_and_the_sensors_stay_level():
    senders = [transmitter(SENSORS, k) for k in range(2)]
    graph, heard = wire(SENSORS, [*senders, analog.noise_source_c(analog.GR_GAUSSIAN, 0.005)])
    mailbox = Mailbox(graph, *senders)
    with running(graph):
        sink = next(block for block in senders[0].peers.blocks if isinstance(block, receiver))
        for count in (1, 2):
            before = sink.counts.samples
            wait_until(lambda: sink.counts.samples > before + 50_000)  # noqa: B023
            mailbox.send(b"%d" % count)
            wait_until(lambda: len(heard()) >= count)  # noqa: B023
    assert heard() == [(None, b"1"), (None, b"2")]


def test_a_lone_packet_comes_out_of_a_chain_of_stage_blocks():
    graph, store, framer, air = Flowgraph(), blocks.message_debug(), cooperative.framer(SENSORS), channel(SENSORS)
    for k in range(2):
        shaper = filter.interp_fir_filter_ccf(4, (pulse_taps(4, 0.35) / 2).tolist())
        stages = cooperative.space_time_encoder(SENSORS, k), cooperative.training_inserter(SENSORS, k), shaper
        graph.connect(framer, *stages, (air, k))
    estimator, decoder = cooperative.gsic_estimator(SENSORS), cooperative.space_time_decoder(SENSORS)
    graph.join([air], estimator)
    graph.join([estimator], decoder)
    graph.connect(decoder, blocks.null_sink(8))
    graph.msg_connect(decoder, "packets", store, "store")
    mailbox = Mailbox(graph, framer)
    with running(graph):
        for count in (1, 2):
            mailbox.send(b"%d" % count)
            wait_until(lambda: store.num_messages() == count)  # noqa: B023
    assert bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(1)))) == b"2"


def test_the_channel_adds_no_samples_for_a_block_that_counts_them():
    link = USERS.replace(transmitters=1)
    sender, air, sink, graph = (
        transmitter(link, gap=0),
        channel(link, vector=True),
        blocks.vector_sink_c(8),
        Flowgraph(),
    )
    graph.connect(sender, air, sink)
    mailbox, length = Mailbox(graph, sender), make_transmitter(link).burst(b"x").shape[1]
    with running(graph):
        for count in (1, 2):
            mailbox.send(b"x")
            wait_until(lambda: len(sink.data()) >= 8 * count * length)  # noqa: B023
    assert len(sink.data()) == 8 * 2 * length


def test_a_duplex_link_with_no_gap_says_why_it_waits(capfd):
    link, said = make_link("duplex"), []
    senders = [transmitter(link, k, gap=0) for k in range(2)]
    graph = wire(link, senders)[0]
    mailbox = Mailbox(graph, senders[1])
    with running(graph):
        mailbox.send(b"x")
        wait_until(lambda: said.append(capfd.readouterr().err) or "Raise its gap" in "".join(said))


def test_the_channel_is_drawn_afresh_for_any_transmitter_on_quiet_air():
    tags = [[tag(start, "packet_len", pmt.from_long(100)) for start in starts] for starts in ([0], [50, 300])]
    air = channel(USERS)
    run_chain([sources(np.ones((1, 500)), own)[0] for own in tags], air)
    assert [draw.start for draw in air.model.draws] == [0, 300]


@pytest.mark.parametrize(
    ("links", "numbers", "warned"),
    [((USERS, USERS), (1, 1), True), ((USERS, USERS), (0, 1), False), ((USERS, USERS.replace(cell=1)), (0, 0), False)],
)
@pytest.mark.parametrize("stages", [False, True])
def test_two_transmitters_with_one_number_get_a_warning(links, numbers, warned, stages, capfd):
    graph = Flowgraph()
    for link, number in zip(links, numbers, strict=True):
        inserter = [
            *sources([[1]], [tag(0, "packet_len", pmt.from_long(1))]),
            multicell.training_inserter(link, number),
        ]
        graph.connect(*(inserter if stages else [transmitter(link, number, packets=[b"x"])]), blocks.null_sink(8))
    graph.run_to_end(timeout=120)
    assert capfd.readouterr().err.count("the same link and number") == warned


def test_the_same_number_in_two_flowgraphs_gets_no_warning(capfd):
    waiting = Flowgraph()
    waiting.connect(idle := transmitter(SENSORS), sink := blocks.vector_sink_c())
    with running(waiting):
        wait_until(lambda: idle.peers.sealed)
        run_chain([transmitter(SENSORS, packets=[b"x"])])
    assert not capfd.readouterr().err and not sink.data()


def test_a_subspace_estimator_gets_a_lone_packet():
    link = make_link("duplex", method="subspace", prefix=4)
    own, remote = (transmitter(link, k, gap=0) for k in range(2))
    graph, store, air, estimator = Flowgraph(), blocks.message_debug(), channel(link), duplex.subspace_estimator(link)
    graph.join([own, remote], air)
    graph.join([own, air], estimator)
    graph.connect(estimator, blocks.null_sink(8))
    graph.msg_connect(estimator, "estimates", store, "store")
    mailbox = Mailbox(graph, own, remote)
    with running(graph):
        mailbox.send(b"x")
        wait_until(store.num_messages)
    assert pmt.to_python(store.get_message(0))["sample"] == 0
