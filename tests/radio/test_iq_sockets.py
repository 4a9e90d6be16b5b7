import struct
from contextlib import contextmanager

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, zeromq
from gnuradio.mimoblind import sigmf_sink
from gnuradio.mimoblind.metadata.time_tags import time_value
from gnuradio.mimoblind.radio.iq_sockets import iq_source
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from sigmf import sigmffile

from flowgraphs import tag
from mimoblind import InputError

SAMPLES = np.arange(200, dtype=np.complex64)


def frame(first):
    return struct.pack("=HBQQ", 0x5FF0, 1, first, 0) + SAMPLES.tobytes()


@contextmanager
def sending(frames):
    """Yield a source of two channels for which `frames` wait."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndtimeo = 0, 60_000
        source = iq_source(f"127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", 2, 1e6, False, True)
        for each in frames:
            socket.send(each)
        yield source


def record(source, count, path):
    graph = Flowgraph()
    graph.connect(source, blocks.head(16, count), sink := sigmf_sink(path, 1e6, 2, vector=True))
    graph.run_to_end(lambda: sink.writer.samples == count, timeout=60)
    return sigmffile.fromfile(str(path))


def test_a_stock_sinks_tags_give_a_recording_its_rate_frequency_and_time(tmp_path):
    tags = [
        tag(0, "foreign", pmt.to_pmt({"a": [1, 2.5, "b"], "c": np.arange(3, dtype=np.float32)})),
        tag(0, "rx_time", time_value(0.25, 1_700_000_000)),
        tag(0, "rx_rate", pmt.from_double(999_999.99)),
        tag(0, "rx_freq", pmt.from_double(915e6)),
        tag(40, "rx_time", time_value(0.25 + 40e-6, 1_700_000_000)),  # a retune, with no gap
        tag(40, "rx_freq", pmt.from_double(920e6)),
    ]
    sender, sink = Flowgraph(), zeromq.push_sink(8, 2, "tcp://127.0.0.1:*", 100, True)
    sender.connect(blocks.vector_source_c(SAMPLES.tolist(), False, 2, tags), sink)
    sender.start()
    recording = record(iq_source(sink.last_endpoint(), 2, 1e6, False, True), 90, tmp_path / "air")
    sender.wait()
    assert recording.get_global_field("core:sample_rate") == 999_999.99
    assert [(c["core:sample_start"], c["core:frequency"], c["core:datetime"]) for c in recording.get_captures()] == [
        (0, 915e6, "2023-11-14T22:13:20.250000000Z"),
        (40, 920e6, "2023-11-14T22:13:20.250040000Z"),
    ]
    assert np.array_equal(np.fromfile(tmp_path / "air.sigmf-data", np.complex64), SAMPLES[:180])


def test_dropped_frames_become_a_gap(tmp_path):
    with sending([frame(5000), frame(5100), frame(5500)]) as source:
        captures = record(source, 290, tmp_path / "air").get_captures()
    assert [(c["core:sample_start"], c.get("core:global_index", 0)) for c in captures] == [(0, 0), (200, 500)]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (SAMPLES.tobytes(), "Pass Tags to Yes"),
        (struct.pack("=HBQQ", 0x5FF0, 1, 0, 2**40) + b"\xff" * 40, "no gr-zeromq header"),
        (frame(0)[:-8], "vectors of 2 complex floats"),
    ],
    ids=["headerless", "broken tags", "wrong vector length"],
)
def test_a_frame_that_does_not_fit_ends_the_flowgraph_with_a_message(tmp_path, bad, message):
    with sending([bad]) as source, pytest.raises(InputError, match=message):
        record(source, 100, tmp_path / "air")
