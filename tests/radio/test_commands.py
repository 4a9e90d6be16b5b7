import json
import resource
import signal
import subprocess
from contextlib import suppress
from datetime import datetime, timezone
from itertools import islice

import numpy as np
import pytest
import sigmf
import zmq
from gnuradio import blocks, zeromq
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from gnuradio.mimoblind.testbed.settings import Fault

from mimoblind import make_link, make_transmitter
from mimoblind.recordings import RecordingWriter, open_recording
from mimoblind.sync.pool import numbered_payloads
from radio.lab import processes_naming, simulated_air, started, wait_until
from support import json_lines, mimoblind, receive, write_link

LINK = make_link("cooperative")
DATA = bytes(range(256)) * 3


@pytest.fixture
def link_file(tmp_path):
    return write_link(tmp_path, LINK)


@pytest.fixture
def data_file(tmp_path):
    (tmp_path / "data").write_bytes(DATA)
    return tmp_path / "data"


@pytest.fixture
def private_tmp(tmp_path_factory, monkeypatch):
    """A short folder for the testbed's sockets, by which its processes can be told from others."""
    folder = tmp_path_factory.mktemp("t")
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def test_the_testbed_rides_out_a_kill_and_a_restart_and_its_recording_replays(tmp_path, link_file):
    faults = ["kill:sensor1@30", "restart:sensor1@40", "fade:sensor0@45", "overflow:collector@100"]
    result = mimoblind(
        *(
            "testbed",
            link_file,
            "--packets",
            100,
            "--json",
            "--oscillators",
            "4.5,-4.5,3",
            "--record",
            tmp_path / "air",
        ),
        *(f"--fault={fault}" for fault in faults),
    )
    packets, payloads = json_lines(result), list(islice(numbered_payloads(LINK, None), 100))
    assert len(packets) == 99 and all(packet["payload"] == payloads[packet["sequence"]].hex() for packet in packets)
    heard = "".join(str(len(packet["links"])) for packet in packets)
    assert heard.strip("2") == "1" * heard.count("1") and 10 <= heard.count("1") <= 55 and heard[0] == heard[-1] == "2"
    for heard in (heard for packet in packets[20:] for heard in packet["links"]):
        assert abs(heard["delay_samples"]) < 0.05 * LINK.samples_per_symbol and abs(heard["offset_hz"]) < 50
    assert "1 lost beacon" in result.stderr and "1 overflow" in result.stderr

    replayed = json_lines(mimoblind("rx", link_file, tmp_path / "air.sigmf-meta", "--json"))
    assert [(p["sample"], p["payload"]) for p in replayed] == [(p["sample"], p["payload"]) for p in packets]


@pytest.mark.extra
def test_the_testbed_gives_the_same_result_when_a_process_stalls(tmp_path, link_file, data_file, private_tmp):
    arguments = ["testbed", link_file, "--data", data_file, "--json"]
    smooth = mimoblind(*arguments, "-o", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == DATA
    with started(*arguments) as testbed:
        while "Slots of" not in testbed.stderr.readline():
            assert testbed.poll() is None
        assert processes_naming(private_tmp)
        for _ in range(10):
            for process in processes_naming(private_tmp):
                subprocess.run(
                    f"kill -STOP {process}; sleep 0.1; kill -CONT {process}", shell=True, capture_output=True
                )
        assert testbed.stdout.read() == smooth.stdout


@pytest.mark.extra
def test_a_long_lead_loses_nothing_though_the_radio_takes_few_bursts_ahead(link_file):
    result = mimoblind("testbed", link_file, "--packets", 120, "--lead", 2, "--json")
    assert [len(packet["links"]) for packet in json_lines(result) if packet["crc_ok"]] == [2] * 120


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_testbed_leaves_nothing_behind(tmp_path, private_tmp, how):
    with started(
        "testbed", write_link(tmp_path, LINK.replace(transmitters=1)), "--packets", 10**6, "--json"
    ) as testbed:
        assert json.loads(testbed.stdout.readline())["crc_ok"]
        testbed.send_signal(how)
        errors = testbed.communicate(timeout=100)[1]
    assert "Traceback" not in errors and testbed.returncode == (130 if how == signal.SIGINT else -how)
    wait_until(lambda: not processes_naming(private_tmp) and not list(private_tmp.iterdir()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sensor", "--index", 0], "no frequency is set"),
        (["collector"], "no frequency is set"),
        (["tx", __file__, "--usrp"], "no frequency is set"),
        (["tx", __file__], "one place to go"),
        (["rx", "x.cf32", "--duration", 1], "for a live source"),
        (["testbed", "--fault", "kill:sensor7@1"], "sensor0, sensor1"),
    ],
)
def test_a_mistake_gives_one_message(link_file, arguments, message):
    assert message in mimoblind(arguments[0], link_file, *arguments[1:], status=2).stderr


def test_tx_reaches_rx_and_record_which_marks_an_overflow(tmp_path, data_file):
    link = LINK.replace(transmitters=1)
    link_file, tune = write_link(tmp_path, link), ["--frequency", "915e6"]
    faults = [Fault("overflow", "record", 10)]
    with (
        simulated_air(link, ["record", "rx", "tx"], faults=faults) as device,
        started("tx", link_file, data_file, "--repeat", "--gap", 30_000, "--usrp", device("tx"), *tune),
        started("rx", link_file, "--json", "--packets", 3, "--usrp", device("rx"), *tune) as rx,
    ):
        mimoblind("record", link_file, "-o", tmp_path / "air", "--duration", 0.5, "--usrp", device("record"), *tune)
        live = [json.loads(line) for line in rx.communicate(timeout=100)[0].splitlines()]
    assert len(live) >= 3
    live = live[:3]  # stopping may cut a later burst short
    assert all(packet["payload"] == DATA[packet["sequence"] % 6 * 128 :][:128].hex() for packet in live)

    recording = sigmf.sigmffile.fromfile(str(tmp_path / "air"))
    recording.validate()
    first, second = recording.get_captures()
    assert recording.get_global_field("core:sample_rate") == 1e6 and recording.sample_count == 500_000
    assert first["core:frequency"] == second["core:frequency"] == 915e6
    assert second["core:global_index"] - second["core:sample_start"] == pytest.approx(20_000, abs=1)
    began, resumed = (datetime.fromisoformat(capture["core:datetime"][:26]) for capture in (first, second))
    assert (resumed - began).total_seconds() == pytest.approx(second["core:global_index"] / 1e6, abs=2e-6)
    assert abs(began.replace(tzinfo=timezone.utc).timestamp() - 1.7e9) < 2e6  # the simulated host's clock


def test_a_duplex_node_receives_while_its_radio_sends(tmp_path, data_file):
    link = make_link("duplex")
    link_file, tune = write_link(tmp_path, link), ["--frequency", "915e6"]
    own = np.tile(make_transmitter(link, 0).burst(bytes(range(128))), 100)[:, :150_000]
    with RecordingWriter(tmp_path / "own", link.sample_rate) as writer:
        writer.write(own)
    with (
        simulated_air(link, ["rx", "tx"], faults=[Fault("overflow", "rx", 2)]) as device,
        started("tx", link_file, data_file, "--repeat", "--gap", 5000, "--usrp", device("tx"), *tune),
    ):
        flags = ["--own", tmp_path / "own.sigmf-meta", "--duration", 0.1, "--record", tmp_path / "air", "--json"]
        result = mimoblind("rx", link_file, *flags, "--usrp", device("rx"), *tune)
    good = [packet for packet in json_lines(result) if packet["crc_ok"]]
    assert sum(packet["sample"] > 40_000 for packet in good) >= 4 and "1 overflow" in result.stderr
    heard, sent = np.hstack([piece.samples for piece in open_recording(tmp_path / "air.sigmf-meta").pieces()])
    for part in (slice(1000, 39_000), slice(41_000, 99_000)):  # the echo keeps its place across the gap
        echo = abs(np.fft.ifft(np.fft.fft(heard[part]) * np.fft.fft(sent[part]).conj()))
        assert echo[:1000].argmax() == pytest.approx(33, abs=1)


@pytest.mark.parametrize("ending", ["killed", "disk full"])
def test_a_recording_that_ends_badly_replays(tmp_path, link_file, ending):
    burst = np.pad(make_transmitter(LINK).burst(b"kept"), ((0, 0), (500, 500))).repeat(2, axis=0)
    limit = 1_000_003 if ending == "disk full" else 1 << 28  # bytes, ending within a sample
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndhwm, socket.sndtimeo = 0, 10, 100
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        with started("record", link_file, "-o", tmp_path / "air", "--zmq-in", address, "--zmq-no-tags") as record:
            data = tmp_path / "air.sigmf-data"
            assert "Recording" in record.stderr.readline()
            wait_until(lambda: socket.poll(10, zmq.POLLOUT))
            socket.send(burst.T.tobytes())
            wait_until(lambda: data.stat().st_size)  # the flowgraph's buffers, which count as files, exist by now
            resource.prlimit(record.pid, resource.RLIMIT_FSIZE, (limit, limit))
            while record.poll() is None and (ending == "disk full" or data.stat().st_size < 10**6):
                with suppress(zmq.Again):  # the reader may go at any moment
                    socket.send(burst.T.tobytes())
            record.kill()
            errors = record.communicate()[1]
    if ending == "disk full":
        assert record.returncode == 1 and "62500 samples so far are kept" in errors and "Traceback" not in errors
    samples = np.hstack([piece.samples for piece in open_recording(tmp_path / "air.sigmf-meta").pieces()])
    payloads = [packet.payload for packet in receive(LINK, samples[:, :62_500])]
    assert payloads.count(b"kept") == 62_500 // burst.shape[1]


def test_iq_travels_to_and_from_stock_gr_zeromq_blocks(tmp_path, data_file, private_tmp):
    link = LINK.replace(transmitters=1)
    link_file, graph = write_link(tmp_path, link), Flowgraph()
    onward = zeromq.push_sink(8, 2, "tcp://127.0.0.1:*", 100, True)
    source_address = f"ipc://{private_tmp}/iq"
    source, both = zeromq.pull_source(8, 1, source_address, 100, True), blocks.streams_to_vector(8, 2)
    graph.join([source, source], both)
    graph.connect(both, onward)
    with (
        started("tx", link_file, data_file, "--zmq-out", source_address) as tx,
        started("rx", link_file, "--zmq-in", onward.last_endpoint(), "-o", tmp_path / "copy", "--idle", 3) as rx,
    ):
        graph.run_to_end(lambda: rx.poll() is not None, timeout=200)
        assert (tx.wait(100), rx.returncode) == (0, 0)
    assert (tmp_path / "copy").read_bytes() == DATA
