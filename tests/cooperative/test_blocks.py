import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, filter
from gnuradio.mimoblind import channel, cooperative, receiver
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import run_chain, run_example, sources
from mimoblind import make_link, make_transmitter
from mimoblind.phy.pulses import pulse_taps
from mimoblind.recordings import RecordingWriter
from mimoblind.studies.trials import Traffic

LINK = make_link("cooperative")


def sensor_stages(index):
    shaper = filter.interp_fir_filter_ccf(4, (pulse_taps(4, 0.35) / 2).tolist())
    return [cooperative.space_time_encoder(LINK, index), cooperative.training_inserter(LINK, index), shaper]


def test_the_sensors_stages_send_what_the_whole_sensor_does():
    payloads = [b"first", bytes(128)]
    sent = run_chain([cooperative.framer(LINK, payloads)], *sensor_stages(1))[0]
    whole = np.hstack([make_transmitter(LINK, 1).burst(payload, n) for n, payload in enumerate(payloads)])
    assert sent == pytest.approx(whole, abs=1e-5)


def test_the_collectors_stages_decode_every_burst():
    traffic = Traffic(LINK, 20, gap=0, snr=15, combined=True)
    stages = cooperative.gsic_estimator(LINK), cooperative.space_time_decoder(LINK)
    symbols, tags, heard = run_chain(sources(traffic.samples()), *stages, messages=["packets"])
    assert [bytes(pmt.u8vector_elements(pmt.cdr(pdu))) for pdu in heard["packets"]] == [
        traffic.payload(None, slot) for slot in range(20)
    ]
    assert sum(pmt.to_long(tag.value) for tag in tags) == symbols.shape[1]


def test_the_estimator_passes_its_input_on_and_reports_the_offsets():
    samples = Traffic(LINK, 3, snr=25, offsets=(2000, -700)).samples()
    passed, tags, heard = run_chain(sources(samples), cooperative.gsic_estimator(LINK), messages=["estimates"])
    assert np.array_equal(passed, samples) and len(tags) >= 3
    offsets = [link["offset_hz"] for link in pmt.to_python(heard["estimates"][0])["links"]]
    assert offsets == pytest.approx([2000, -700], abs=100)


def test_in_tree_blocks_send_and_slice_their_own_symbols():
    labels, qpsk = np.random.default_rng(0).integers(0, 4, 1500).tolist(), digital.constellation_qpsk()
    graph, sink, air = Flowgraph(), blocks.vector_sink_b(), channel(LINK, snr=25)
    mapper = digital.chunks_to_symbols_bc([point / abs(point) for point in qpsk.points()])
    graph.connect(blocks.vector_source_b(labels), blocks.stream_to_tagged_stream(1, 1, 500, "packet_len"), mapper)
    for index in range(2):
        graph.connect(mapper, *sensor_stages(index), (air, index))
    estimator, decoder = (
        cooperative.gsic_estimator(LINK),
        cooperative.space_time_decoder(LINK, bare_symbols=500),
    )
    graph.join([air], estimator)
    graph.join([estimator], decoder)
    graph.connect(decoder, digital.constellation_decoder_cb(qpsk.base()), sink)
    graph.run_to_end(timeout=120)
    assert list(sink.data()) == labels


def test_a_burst_of_100_000_samples_passes_default_buffers():
    link = LINK.replace(samples_per_symbol=32, packet_size=400)
    samples = Traffic(link, 1, gap=0).samples()
    assert samples.shape[1] > 100_000
    assert len(run_chain(sources(samples), receiver(link), messages=["packets"])[2]["packets"]) == 1


@pytest.mark.parametrize(
    ("name", "block"),
    [
        ("cooperative_simulation", "collector"),
        ("cooperative_range", "collector"),
        ("cooperative_stages", "decoder"),
        ("cooperative_replay", "collector"),
    ],
)
def test_the_examples_deliver_packets(name, block, tmp_path):
    with RecordingWriter(tmp_path / "capture", 1e6, 2) as writer:  # the other schemes' examples make their own
        writer.write(Traffic(LINK, 3).samples())
    assert all("(crc_ok . #t)" in message for message in run_example(name, tmp_path, block))
