"""The Front End block, and what receivers say of their own."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks
from gnuradio.mimoblind import channel, front_end, link_monitor, receiver, transmitter
from gnuradio.mimoblind.metadata.time_tags import time_value
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import Mailbox, run_chain, run_example, running, sources, tag, wait_until
from mimoblind import InputError, make_link
from mimoblind.receiving.front_end import Conditioner
from mimoblind.studies.trials import Traffic
from support import noise

SIGNAL = {"antennas": 2, "sample_rate": 1e6, "bandwidth": 300e3}


def band(count):
    """Noise of unit power under a tone of 30 dB at +47 kHz."""
    tone = 10**1.5 * np.exp(2j * np.pi * 0.047 * np.arange(count)) * [[1], [1j]]
    return (noise(np.random.default_rng(0), 2, count) + tone).astype(np.complex64)


def texts(messages):
    return [[each["text"] for each in pmt.to_python(message)["interferers"]] for message in messages]


@pytest.mark.parametrize("vector", [False, True])
def test_it_gives_the_conditioners_samples_and_weights_with_the_tags_in_place(vector):
    samples, places = band(30_001), [0, 1023, 1024, 20_000, 30_000]
    samples[:, 20_000] += 100
    tags = [tag(place, "mark", pmt.from_long(place)) for place in places]
    block, graph = front_end(**SIGNAL, vector=vector, weights=True), Flowgraph()
    feeds = [blocks.vector_source_c(samples.T.ravel().tolist(), False, 2, tags)] if vector else sources(samples, tags)
    sinks = [
        *([blocks.vector_sink_c(2)] if vector else [blocks.vector_sink_c() for _ in feeds]),
        blocks.vector_sink_f(),
    ]
    graph.join(feeds, block)
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    graph.run_to_end(timeout=120)
    conditioner = Conditioner(**SIGNAL)
    cleaned, weights = map(np.hstack, zip(conditioner.process(samples), conditioner.flush(), strict=True))
    given = np.reshape(sinks[0].data(), (-1, 2)).T if vector else [sink.data() for sink in sinks[:2]]
    assert np.array_equal(given, cleaned) and np.var(cleaned) < 1.1
    assert np.array_equal(sinks[-1].data(), weights) and weights[20_000] == 0
    for sink in sinks:
        assert [(mark.offset, pmt.to_long(mark.value)) for mark in sink.tags()] == [(n, n) for n in places]


def test_it_says_what_it_finds_and_when_that_has_gone():
    samples = np.hstack([band(100_000), noise(np.random.default_rng(1), 2, 900_000)])
    block = front_end(**SIGNAL)
    heard = texts(run_chain(sources(samples), block, messages=["interference"])[2]["interference"])
    assert heard[0][0] == "a tone at +47 kHz, 30 dB, removed" and heard[-1] == [] and heard.count([]) == 1


def test_a_tone_whose_phase_jumps_at_a_gap_is_still_removed():
    samples = np.delete(band(20_010), np.s_[10_000:10_010], axis=1)
    tags = [tag(0, "rx_time", time_value(5.0)), tag(10_000, "rx_time", time_value(5.01001))]
    cleaned, marks, _ = run_chain(sources(samples, tags), front_end(**SIGNAL))
    assert cleaned.shape == samples.shape and np.var(cleaned[:, 9900:10_100]) < 2
    assert [mark.offset for mark in marks] == [0, 10_000]


def test_when_not_enabled_it_copies():
    samples = band(5000)
    assert np.array_equal(run_chain(sources(samples), front_end(**SIGNAL, enabled=False))[0], samples)


def test_a_link_goes_on_through_it_after_a_lock_and_after_changes():
    link, heard, graph = make_link("cooperative", front_end=False), [], Flowgraph()
    senders, block = [transmitter(link, k) for k in range(2)], front_end(link)
    graph.join(senders, air := channel(link, snr=25, tone=30))
    graph.join([air], block)
    graph.join([block], receiver(link, on_packet=heard.append))
    mailbox = Mailbox(graph, *senders)
    changes = {
        b"first": lambda: None,
        b"locked": lambda: (graph.lock(), graph.unlock()),
        b"narrower": lambda: block.update(link=link.replace(max_frequency_offset=20e3)),
    }
    with running(graph):
        for payload, change in changes.items():
            change()
            for _ in range(6):
                mailbox.send(payload)
            wait_until(lambda: sum(packet.payload == payload for packet in heard) >= 4)  # noqa: B023
    assert block.error is None and block._conditioner.settings[3] == 20e3


@pytest.mark.parametrize(
    ("keys", "reason"), [({}, "Give a link, or its bandwidth"), (SIGNAL | {"bandwidth": 2e6}, "bandwidth = 2000000")]
)
def test_it_must_know_the_wanted_signal(keys, reason):
    with pytest.raises(InputError, match=reason):
        front_end(**keys)


def test_a_receiver_tells_the_monitor():
    link, graph = make_link("cooperative"), Flowgraph()
    sink, monitor = receiver(link), link_monitor(link)
    graph.join(sources(Traffic(link, 3, tone=20, tone_frequency=-80e3).samples()), sink)
    graph.msg_connect(sink, "interference", monitor, "interference")
    graph.run_to_end(timeout=120)
    assert monitor.status().interferers[0] == "a tone at -80 kHz, 34 dB, removed"  # the noise is at -14 dB


def test_the_example_delivers_packets(tmp_path):
    assert all("crc_ok . #t" in text for text in run_example("front_end_simulation", tmp_path, "collector"))
