"""Every USRP flowgraph in apps/, as GRC compiles it, and the blocks that they use."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest

from flowgraphs import compile_examples
from mimoblind import load_link, make_link
from support import ROOT, extra
from usrp.emulation import FREQUENCY, RX, TUNE, TX, compile_link
from usrp.test_uplink import LEAST, PPM, from_all

EXAMPLES = sorted(path.stem for path in ROOT.glob("apps/*usrp*.grc"))
GAINS = {"rx_gain": 40, "tx_gain": 30}


@pytest.fixture(scope="module")
def compiled(emulator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    compile_examples(EXAMPLES, folder)
    return folder


@pytest.fixture
def bench(bench, compiled):
    shutil.copytree(compiled, bench.folder, dirs_exist_ok=True)
    return bench


def use_link(bench, name, **keys):
    link = compile_link(load_link(bench.folder / f"{name}.toml").replace(**keys))
    (bench.folder / f"{name}.toml").write_text(link.to_toml())
    return link


def listen(bench, name, block, radio=None, **parameters):
    assignments = [f"{key}={json.dumps(value)}" for key, value in ({"frequency": FREQUENCY} | parameters).items()]
    return bench.python(Path(__file__).with_name("run_flowgraph.py"), name, block, *assignments, **radio or {})


def gather(node, count):
    return node.until(lambda: len(node.packets()) >= count).interrupt().packets()


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.one_radio
def test_no_radio_is_opened_without_a_frequency(bench, name):
    node = bench.python(f"{name}.py").ends(2)
    assert "No frequency is set" in node.errors and not (bench.folder / "air").exists()


@pytest.mark.parametrize(
    ("mode", "rate"), [extra("beacon", 1e6), ("beacon", 250e3), extra("time", 1e6), extra("time", 250e3)]
)
def test_the_cooperative_uplink(bench, rate, mode):
    link, pps = use_link(bench, "cooperative", sample_rate=rate), int(mode == "time")
    source, program = "external" if pps else "internal", bench.folder / "cooperative_usrp_collector.py"
    program.write_text(program.read_text().replace("mode='beacon'", f"mode={mode!r}"))  # the block's Synchronisation
    flags = [*TUNE, *RX, *TX, "--time-source", source]
    sensors = [bench.python("cooperative_usrp_sensor.py", "--index", k, *flags, ppm=PPM[k], pps=pps) for k in (0, 1)]
    collector = listen(bench, "cooperative_usrp_collector", "collector", {"pps": pps}, time_source=source, **GAINS)
    both = [packet for packet in from_all(link, gather(collector, 200)) if packet["sequence"] < 200]
    print(f"flowgraphs, {mode} at {rate:g} S/s: {len(both)} of 200")
    assert len(both) >= LEAST[rate], collector.errors
    assert bool(collector.bursts()) == (mode == "beacon")
    assert not any(node.events("overrun", "late command") for node in (collector, *sensors))
    sensors[0].interrupt()


def test_multicell(bench):
    use_link(bench, "multicell_b210")
    for k in (0, 1):
        bench.python("multicell_usrp_user.py", "--index", k, *TUNE, *RX, *TX, ppm=PPM[k])
    packets = gather(listen(bench, "multicell_usrp_base_station", "base_station", **GAINS), 80)
    assert all(sum(packet["transmitter"] == k for packet in packets) >= 25 for k in (0, 1))


@pytest.mark.parametrize(
    ("scheme", "link_file", "sender", "gain_flag", "gain_key"),
    [
        ("correlative", "correlative_usrp", "users", "--gain", "gain"),
        ("matrix", "matrix", "transmitter", "--tx-gain", "rx_gain"),
    ],
)
def test_two_channels_leave_together_and_are_decoded(bench, scheme, link_file, sender, gain_flag, gain_key):
    link = use_link(bench, link_file)
    transmitter = bench.python(f"{scheme}_usrp_{sender}.py", *TUNE, gain_flag, 30, ppm=4.5)
    receiver = listen(bench, f"{scheme}_usrp_receiver", "receiver", {"ppm": -4.5}, **{gain_key: 40})
    heard = Counter(packet["transmitter"] for packet in gather(receiver, 15 * link.transmitters))
    assert all(heard[k] >= 10 for k in range(link.transmitters))
    first, second = ([burst["time"] for burst in transmitter.interrupt().bursts(channel)] for channel in (0, 1))
    assert first == second and all(burst["timed"] for burst in transmitter.bursts())


def test_a_flowgraph_keeps_its_frequency_at_a_high_rate(bench):
    use_link(bench, "matrix", sample_rate=8e6)
    transmitter = bench.python("matrix_usrp_transmitter.py", *TUNE)
    transmitter.until(lambda: len(transmitter.bursts()) > 3).interrupt()
    assert all(burst["carrier"] == pytest.approx(FREQUENCY, abs=5) for burst in transmitter.events("burst"))


def test_two_duplex_nodes(bench):
    use_link(bench, "duplex")
    nodes = [listen(bench, "duplex_usrp_node", "node", {"ppm": 4 * end - 2}, end=end, **GAINS) for end in (0, 1)]
    for node in nodes:
        node.until(lambda node=node: len(node.packets()) >= 40)
    for node in nodes:
        sequences = [packet["sequence"] for packet in node.interrupt().packets()]
        assert sequences[39] - sequences[0] < 80 and all(burst["timed"] for burst in node.bursts())


@pytest.mark.one_radio
def test_a_flowgraph_says_in_one_line_why_its_radio_is_of_no_use(bench):
    compile_link(make_link("cooperative"))
    assert "tx gain = 95 dB" in bench.python("cooperative_usrp_sensor.py", *TUNE, "--tx-gain", 95).ends(1).errors
    assert "gives no samples" in bench.python("cooperative_usrp_sensor.py", *TUNE, fault="mute").ends().errors


_REWIRED = """
import json, time, numpy as np, pmt
from gnuradio import blocks, gr, mimoblind
radio = mimoblind.usrp_radio(250e3, 915e6, receive=2, rx_gain=30)
graph, source, sinks = gr.top_block(), mimoblind.usrp_receive(radio), [blocks.vector_sink_c() for _ in range(2)]
for port, sink in enumerate(sinks):
    graph.connect((source, port), sink)
def take(count):
    wanted = sinks[0].nitems_read(0) + count
    while sinks[0].nitems_read(0) < wanted:
        time.sleep(0.01)
graph.start()
take(50_000)
graph.lock()
radio.set_rx_gain([50, 40])
graph.unlock()
take(100_000)
graph.stop()
graph.wait()
rises = [20 * np.log10(np.std(data[-20_000:]) / np.std(data[:20_000])) for data in (sink.data() for sink in sinks)]
times = [sum(pmt.to_python(tag.value)) - 1.7e9 for tag in sinks[1].tags() if str(tag.key) == "rx_time"]
print(json.dumps([rises, times]))
"""


def test_the_stream_resumes_with_its_true_time_after_a_lock_and_gains_follow(bench):
    node = bench.python("-c", _REWIRED).ends()
    rises, times = json.loads(node.output.splitlines()[-1])  # GNU Radio logs to standard output too
    assert rises == pytest.approx([19.6, 9.6], abs=0.3)  # the converter's noise is 10 dB under the first level
    starts = [event["time"] for event in node.events("start") if event["channel"] == 0]
    assert len(starts) == 2 and times[-1] - times[0] == pytest.approx(starts[1] - starts[0], abs=1e-6)


_LATE = """
import json, time, numpy as np
from fractions import Fraction
from gnuradio import mimoblind
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from radio.lab import Bursts
radio = mimoblind.usrp_radio(250e3, 915e6, transmit=2, receive=0)
radio.start_time = radio.now()
# Each lasts a second. Two are wholly late, one is partly late, and the last is in time.
graph, sender = Flowgraph(), Bursts(radio, [-4, -2.5, -0.2, 1.5], length=250_000, channels=2, stray=0)
radio.connect_transmitter(graph, sender)
radio.run(graph, lambda: radio.now() > radio.start_time + 3)
print(sender.health.late)
"""


@pytest.mark.parametrize("sends_tails", [0, 1], ids=["B210", "an X310's policy"])
def test_late_counts_bursts_and_a_b210_sends_no_tail(bench, sends_tails):
    node = bench.python("-c", _LATE, environment={"PYTHONPATH": str(ROOT / "tests")}, x310_policy=sends_tails).ends()
    assert node.output.splitlines()[-1] == "3" and (len(node.events("late")) > 100) == bool(sends_tails)
    assert [burst["samples"] == 250_000 for burst in node.bursts()] == [False] * sends_tails + [True]
