import gc
import time
from contextlib import suppress

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio.mimoblind import receiver, sigmf_sink, sigmf_source, transmitter
from gnuradio.mimoblind.metadata.bursts import BurstBlock
from gnuradio.mimoblind.metadata.messages import make_pdu
from gnuradio.mimoblind.metadata.time_tags import time_value
from gnuradio.mimoblind.runtime.base import Block
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from sigmf import sigmffile

from flowgraphs import run_chain, sources, tag
from mimoblind import InputError, make_link, make_transmitter
from mimoblind.studies.trials import Traffic

LINK = make_link("cooperative")


class Broken(Block):
    def process(self, samples, tags):
        raise ZeroDivisionError


class Reverser(BurstBlock):
    def transform(self, burst, tags):
        return burst[:, ::-1]


def test_an_exception_ends_the_flowgraph_and_is_raised():
    with pytest.raises(ZeroDivisionError):
        run_chain([blocks.null_source(8)], Broken("broken", 1, 1))


def test_bursts_of_any_length_pass_and_the_samples_between_do_not():
    samples = np.arange(700_000)
    tags = [tag(5, "packet_len", pmt.from_long(1)), tag(10, "packet_len", pmt.from_long(699_990))]
    output, tags, _ = run_chain(sources([samples], tags), Reverser("reverser", inputs=1, outputs=1))
    assert np.array_equal(output[0], [5, *samples[:9:-1]])
    assert [(found.offset, pmt.to_long(found.value)) for found in tags] == [(0, 1), (1, 699_990)]


def test_blocks_made_inline_survive_in_a_plain_top_block():
    graph, link, packets = gr.top_block(), LINK.replace(transmitters=1, receive_antennas=1), []
    graph.connect(transmitter(link, gap=0, packets=[b"one", b"two"]), receiver(link, on_packet=packets.append))
    gc.collect()
    graph.run()
    assert [packet.payload for packet in packets] == [b"one", b"two"]


def test_a_pdu_becomes_one_whole_timed_burst_and_bad_messages_are_skipped(capfd):
    sender, sink, graph = transmitter(LINK, gap=0, padding=50), blocks.vector_sink_c(), Flowgraph()
    good = pmt.cons(
        pmt.dict_add(pmt.to_pmt({"sequence": 9}), pmt.intern("tx_time"), time_value(2.5)),
        pmt.cdr(make_pdu(b"hi")),
    )
    messages = [pmt.intern("text"), make_pdu(bytes(129)), good]
    upstream = pdu.pdu_remove(pmt.intern("unused"))
    graph.msg_connect(upstream, "pdus", sender, "packets")
    graph.connect(sender, sink)
    expected = np.pad(make_transmitter(LINK).burst(b"hi", 9)[0], 50)

    def tick():
        while messages:
            upstream.message_port_pub(pmt.intern("pdus"), messages.pop(0))
        return len(sink.data()) >= len(expected)

    graph.run_to_end(tick, timeout=60)
    assert np.array_equal(sink.data(), expected)
    assert {str(found.key): pmt.to_python(found.value) for found in sink.tags()} == {
        "packet_len": len(expected),
        "tx_time": (2, 0.5),
    }
    assert capfd.readouterr().err.count("message skipped") == 2


def test_the_receiver_drops_a_burst_at_a_gap_but_not_at_a_retune():
    samples = np.delete(Traffic(LINK, 4).samples(), np.s_[15_000:15_500], axis=1)
    times = [
        tag(n, "rx_time", time_value(t * 1e-6, 1_700_000_000)) for n, t in [(0, 0), (3000, 3000), (15_000, 15_500)]
    ]
    block = receiver(LINK)
    heard = run_chain(sources(samples, times), block, messages=["packets"])[2]["packets"]
    metadata = [pmt.to_python(pmt.car(pdu)) for pdu in heard]
    assert [fields["sequence"] for fields in metadata] == [0, 1, 3] and block.counts.gaps == 1
    assert {"offset_hz", "delay_samples", "snr_db", "channel"} <= set(metadata[0]["links"][0])


@pytest.mark.parametrize("live", [False, True])
def test_a_slow_consumer_makes_only_a_live_receiver_shed_work(live, capfd):
    link = LINK.replace(packet_size=1)
    block = receiver(link, live=live, on_packet=lambda packet: time.sleep(0.01))
    run_chain(sources(Traffic(link, 300, gap=0, snr=30).samples()), block)
    assert (block.good == 300) == (not live)
    assert ("falling behind" in capfd.readouterr().err) == live


def test_a_recording_is_valid_sigmf_replays_and_is_not_overwritten(tmp_path):
    samples = Traffic(LINK, 2).samples()
    run_chain(sources(samples, [tag(7, "packet_len", pmt.from_long(100))]), sigmf_sink(tmp_path / "a", 1e6, 2, LINK))
    theirs = sigmffile.fromfile(tmp_path / "a.sigmf-meta")
    theirs.validate()
    assert np.array_equal(theirs.read_samples().T, samples)
    replayed, tags, _ = run_chain([sigmf_source(tmp_path / "a.sigmf-meta")])
    assert np.array_equal(replayed, samples)
    assert {(found.offset, str(found.key)) for found in tags} >= {(0, "rx_time"), (7, "packet_len")}
    with pytest.raises(InputError, match="exists"):
        sigmf_sink(tmp_path / "a", 1e6, 2)


class Counter(Block):
    taken = 0

    def process(self, samples, tags):
        self.taken += samples.shape[1]


@pytest.mark.parametrize("ending", ["tick", "ctrl-c"])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_stopped_recording_holds_all_that_the_block_beside_it_had(tmp_path, channels, ending):
    graph, counter = Flowgraph(), Counter("counter", channels, channels)
    sink = sigmf_sink(tmp_path / "a", 1e6, channels)
    sink.linger = lambda *_: time.sleep(0.25)  # a slow disk
    for port in range(channels):
        throttle = blocks.throttle(gr.sizeof_gr_complex, 1e5)
        graph.connect(blocks.null_source(gr.sizeof_gr_complex), throttle, (sink, port))
        graph.connect(throttle, (counter, port), blocks.null_sink(gr.sizeof_gr_complex))

    def tick():
        is_behind = counter.taken > sink.writer.samples + 10_000
        if is_behind and ending == "ctrl-c":
            raise KeyboardInterrupt
        return is_behind

    with suppress(KeyboardInterrupt):
        graph.run_to_end(tick, timeout=30)
    stored = sigmffile.fromfile(tmp_path / "a.sigmf-meta").sample_count
    assert counter.taken > 10_000 and stored >= counter.taken - 1  # a sink leaves one sample in its buffer


def test_a_decoding_error_keeps_the_packets_before_it(monkeypatch):
    packets = []
    block = receiver(LINK, on_packet=packets.append)
    decode = block._receiver._decode

    def fail_on_the_third(samples, weights, arrival, header):
        if header.sequence == 2:
            raise RuntimeError("broken")
        return decode(samples, weights, arrival, header)

    monkeypatch.setattr(block._receiver, "_decode", fail_on_the_third)
    block.process(Traffic(LINK, 4).samples(), [])  # in one piece, so that the bursts share a batch
    block.finish()
    assert [packet.sequence for packet in packets] == [0, 1] and str(block.error) == "broken"
