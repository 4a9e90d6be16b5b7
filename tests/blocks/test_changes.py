"""Flowgraphs that are locked and unlocked, and settings that change while they run."""

import itertools

import numpy as np
import pmt
import pytest
from gnuradio import blocks
from gnuradio.mimoblind import channel, cooperative, correlative, duplex, matrix, multicell, receiver, transmitter
from gnuradio.mimoblind.metadata.bursts import burst_tags
from gnuradio.mimoblind.runtime.base import Block
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import Mailbox, run_chain, running, sources, tag, wait_until
from mimoblind import make_link, make_receiver, make_transmitter
from mimoblind.link_differences import receiver_keys
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic

LINK = make_link("cooperative")


class Tap(Block):
    """A source that gives what the test hands it."""

    def __init__(self, outputs):
        super().__init__("tap", outputs=outputs)
        self.pieces, self.given = [], 0
        self._worker.set_blkd_input_timer_value(5)

    def generate(self):
        if self.pieces:
            if (piece := self.pieces.pop(0)) is None:
                return False
            self.emit(*piece)
        return True

    def give(self, samples, tags=()):
        self.pieces.append((samples, tags))
        self.given += samples.shape[1]

    def end(self, last):
        """End the stream, and wait until block `last` has dealt with all of it."""
        self.pieces.append(None)
        wait_until(lambda: last.has_ended)


def relock(graph):
    graph.lock()
    graph.unlock()


def test_sensors_stay_level_through_a_lock_while_the_buffers_are_full():
    graph, packets, air = Flowgraph(), [], channel(LINK, snr=30, fading="none")
    senders = [transmitter(LINK, k, packets=itertools.repeat(b"x" * 99)) for k in range(2)]
    senders[1]._worker.set_min_output_buffer(0, 1 << 19)  # so that it loses more
    graph.join(senders, air)
    graph.join([air], receiver(LINK, on_packet=packets.append))
    with running(graph):
        wait_until(lambda: senders[1].sent > senders[0].sent + 20)
        relock(graph)
        first = max(sender.sent for sender in senders) + 1

        def later():
            return [packet for packet in packets if packet.crc_ok and packet.sequence > first]

        wait_until(lambda: len(later()) > 10)
    assert {len(packet.links) for packet in later()} == {2}


def test_a_burst_that_a_lock_cut_short_does_not_cost_the_next(capfd):
    graph, tap, sink = Flowgraph(), Tap(1), blocks.vector_sink_c()
    graph.connect(tap, block := cooperative.training_inserter(LINK, tail=0), sink)
    with running(graph):
        tap.give(np.ones((1, 30)), burst_tags(100))
        wait_until(lambda: block._worker.nitems_read(0) == 30)
        relock(graph)
        tap.give(np.full((1, 100), 2), burst_tags(100))
        tap.end(block)
        wait_until(sink.detail().done)
    assert len(sink.tags()) == 1 and sink.data()[-100:] == [2] * 100 and "dropped" in capfd.readouterr().err


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_whole_link_delivers_across_locks(scheme):
    link, packets, graph = make_link(scheme), [], Flowgraph()
    senders = [transmitter(link, k) for k in range(link.transmitters)]
    air = channel(link, snr=30, fading="none")
    graph.join(senders, air)
    graph.join([air, *senders[: bool(link.own_antennas)]], receiver(link, on_packet=packets.append))
    mailbox = Mailbox(graph, *senders)
    with running(graph):
        for count in (1, 2, 3):
            mailbox.send(b"%d" % count)
            wait_until(lambda: len(packets) >= count * len(link.senders))  # noqa: B023
            relock(graph)
    assert [packet.payload for packet in packets] == [b"%d" % n for n in (1, 2, 3) for _ in link.senders]


def stage_cases():
    users, streams, cell = make_link("correlative"), make_link("matrix"), make_link("multicell")
    return {
        "GSIC estimator": lambda: cooperative.gsic_estimator(LINK),
        "encoder": lambda: cooperative.space_time_encoder(LINK, 1),
        "training": lambda: multicell.training_inserter(cell),
        "filter": lambda: correlative.correlative_filter(users),
        "matrix precoder": lambda: matrix.precoder(streams),
        "EVD estimator": lambda: multicell.estimator(cell.replace(method="pilot")),
        "linear precoder": lambda: duplex.precoder("paired"),
        "canceller": lambda: duplex.canceller(taps=4, nonlinear_taps=1, max_delay=8, training=500),
    }


@pytest.mark.parametrize("name", stage_cases())
def test_a_stage_gives_the_same_with_a_lock_in_mid_burst(name):
    make = stage_cases()[name]
    block, graph, sink = make(), Flowgraph(), blocks.vector_sink_c()
    inputs = block.input_signature().min_streams()
    samples = np.random.default_rng(0).standard_normal((inputs, 2400)).view(complex)
    expected = run_chain(sources(samples, [tag(n, "packet_len", pmt.from_long(600)) for n in (0, 600)]), make())[0][0]
    graph.join([tap := Tap(inputs)], block)
    graph.connect(block, sink)
    emitted, emit = [], block.emit
    block.emit = lambda samples, tags=(): (emitted.append(samples.shape[-1]), emit(samples, tags))
    for port in range(1, block.output_signature().min_streams()):
        graph.connect((block, port), blocks.null_sink(8))
    with running(graph):
        tap.give(samples[:, :333], burst_tags(600))
        wait_until(lambda: block._worker.nitems_read(0) == 333 and len(sink.data()) == sum(emitted))
        relock(graph)
        tap.give(samples[:, 333:600])
        tap.give(samples[:, 600:], burst_tags(600))
        tap.end(block)
        wait_until(sink.detail().done)
    assert len(expected) and np.allclose(sink.data(), expected, atol=1e-4)


def test_a_sensor_that_is_added_under_lock_falls_in_with_the_other():
    graph, packets, air = Flowgraph(), [], channel(LINK, snr=30, fading="none")
    first, spare, second = transmitter(LINK, 0), transmitter(LINK, 1), transmitter(LINK, 1)
    graph.join([first, spare], air)
    graph.join([air], receiver(LINK, on_packet=packets.append))
    mailbox = Mailbox(graph, first)
    with running(graph):
        mailbox.send(b"one")
        wait_until(lambda: packets and air._worker.nitems_read(0) == first._seat.position)
        graph.lock()
        graph.disconnect(spare, (air, 1))
        graph.connect(second, (air, 1))
        graph.msg_connect(mailbox.block, "pdus", second, "packets")
        graph.unlock()
        mailbox.send(b"two")
        wait_until(lambda: len(packets) == 2)
    assert (packets[1].payload, packets[1].sequence, len(packets[1].links)) == (b"two", 1, 2)


def test_the_receiver_follows_its_offset_range_and_says_what_it_cannot_follow(capfd):
    narrow, packets, graph, tap = LINK.replace(max_frequency_offset=1e3), [], Flowgraph(), Tap(2)
    samples = Traffic(LINK, 3, gap=20_000, snr=25, fading="none", offsets=(-9000, 9000)).samples()
    graph.join([tap], block := receiver(narrow, on_packet=packets.append))
    with running(graph):
        tap.give(samples)
        wait_until(lambda: block.counts.samples == tap.given - 1)
        block.update(link=narrow.replace(modulation="bpsk"), vector=True, live=False)
        block.update(link=LINK)
        tap.give(samples)
        tap.end(block)
    assert [packet.sample > samples.shape[1] for packet in packets if packet.crc_ok] == [True] * 3
    assert [line.split(" cannot change")[0] for line in capfd.readouterr().err.splitlines()] == [
        "mimoblind receiver: the link's modulation",
        "mimoblind receiver: vector",
    ]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_change_between_any_two_pieces_neither_loses_nor_repeats_packets(scheme):
    link, packets = make_link(scheme), []
    block = receiver(link, on_packet=packets.append)
    samples = Traffic(link, 6, snr=30, fading="none").samples()
    for step, piece in enumerate(np.array_split(samples, 7, axis=1)):
        block.update(link=link.replace(max_frequency_offset=link.max_frequency_offset + step))
        block.process(piece, [])
    block.finish()
    assert [packet.sequence for packet in packets if packet.crc_ok] == [n for n in range(6) for _ in link.senders]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_receiver_key_changes_a_burst(scheme):
    link = make_link(scheme)
    other = {
        "method": {"cooperative": "gsic", "correlative": "closed_form", "matrix": "alternating"}.get(scheme, "evd")
    }
    other |= {"detector": "mrc", "rule": "nearest", "home_snrs": (9, 8, 7), "other_snrs": (1,)}
    changed = link.replace(**{key: other.get(key, 1) for key in receiver_keys(link.to_dict())})
    assert np.array_equal(make_transmitter(changed).burst(b"x"), make_transmitter(link).burst(b"x"))
    assert make_receiver(changed).link.receiver_inputs == link.receiver_inputs


def test_stage_blocks_follow_or_say_so(capfd):
    cell = make_link("multicell")
    detector, estimator, air = multicell.linear_detector(cell), multicell.estimator(cell), channel(cell, seed=3)
    detector.update(detector="mrc")
    estimator.update(link=cell.replace(method="pilot"))
    air.update(seed=3, snr=5, link=cell.replace(method="pilot"))
    assert (detector._detector, estimator.link.method, air.model.settings.snr) == ("mrc", "pilot", 5)
    assert not capfd.readouterr().err
    detector.update(detector="ml")
    estimator.update(data_symbols=50)
    air.update(seed=4)
    said = capfd.readouterr().err
    assert "detector is unchanged" in said and "data_symbols cannot" in said and "seed cannot" in said
