import inspect
import re
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, uhd
from gnuradio.mimoblind.base import Block, Tag
from gnuradio.mimoblind.bursts import burst_tags
from gnuradio.mimoblind.flowgraph import Flowgraph
from gnuradio.mimoblind.radio import simulated_blocks, usrp
from gnuradio.mimoblind.radio.events import count_events
from gnuradio.mimoblind.radio.settings import RadioSettings
from gnuradio.mimoblind.radio.simulated import SimulatedDriver
from gnuradio.mimoblind.testbed.server import Wiring
from gnuradio.mimoblind.testbed.settings import AirSettings, Fault
from gnuradio.mimoblind.time_tags import exact_time, exact_time_value, read_time

from flowgraphs import compile_example
from mimoblind import InputError, make_link
from mimoblind.sync.node import Health
from radio.lab import simulated_air
from support import write_link

LINK = make_link("cooperative")


def uhd_signatures(function):
    """Return each overload's parameters as (name, has a default), from the text that pybind11 writes."""
    overloads = re.findall(r"\w+\(self: [\w.]+((?:, .*)?)\) ->", function.__doc__)
    return [[(name, "=" in rest) for name, rest in re.findall(r", (\w+): ([^,]*)", text)] for text in overloads]


def our_signature(function):
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return [(parameter.name, parameter.default is not parameter.empty) for parameter in parameters]


def matches(ours, theirs):
    """Ours may leave out optional parameters at the end."""
    return any(full[: len(ours)] == ours and all(optional for _, optional in full[len(ours) :]) for full in theirs)


@pytest.mark.parametrize(
    ("stand_in", "real"),
    [(simulated_blocks.SimulatedSource, uhd.usrp_source), (simulated_blocks.SimulatedSink, uhd.usrp_sink)],
)
def test_the_stand_in_has_gr_uhds_signatures(stand_in, real):
    own = vars(simulated_blocks.SimulatedUsrpBlock) | vars(stand_in)
    methods = {name: method for name, method in own.items() if name.startswith(("get_", "set_"))}
    assert len(methods) > 20
    for name, method in methods.items():
        assert matches(our_signature(method), uhd_signatures(getattr(real, name))), name
    assert matches(our_signature(getattr(SimulatedDriver, real.__name__)), uhd_signatures(real.__init__))


def test_the_values_that_the_stand_in_returns_have_gr_uhds_methods():
    assert {"to_bool", "to_int"} <= set(dir(uhd.sensor_value_t)) & set(dir(simulated_blocks.SensorValue))
    assert {"start", "stop"} <= set(dir(uhd.meta_range_t)) & set(dir(simulated_blocks.Range))


@contextmanager
def opened(rate=1e6, receive=2, transmit=1, air=None, frequency=915e6, **settings):
    with simulated_air(LINK, ["radio"], **air or {}) as device:
        settings = RadioSettings(frequency=frequency, device=device(), **settings)
        with closing(usrp.Radio(settings, rate, receive, transmit)) as radio:
            yield radio


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": 240e3}, "runs at 1000000 samples a second, not 240000"),
        ({"frequency": 10e6}, "tuned to 42000000 Hz"),
        ({"tx_gain": (95.0,)}, "Use 0 to 89.75"),
        ({"rx_gain": (1.0, 2.0, 3.0)}, "each of the 2 channels"),
        ({"tx_antenna": ("RX2",)}, "no tx antenna 'RX2'"),
        ({"clock_source": "external"}, "ref_locked is still false"),
        ({"clock_source": "gpsdo"}, "gps_locked is still false"),
        ({"time_source": "external"}, "sees no PPS"),
    ],
)
def test_a_radio_that_cannot_do_as_asked_gives_one_message(keys, message):
    with pytest.raises(InputError, match=message), opened(**keys):
        pass


@pytest.mark.parametrize(("receive", "transmit", "channels"), [(2, 1, (2, 2)), (1, 2, (2, 2)), (1, 1, (1, 1))])
def test_a_b210_never_gets_three_channels(receive, transmit, channels):
    with opened(receive=receive, transmit=transmit) as radio:
        assert (radio.source.channels, radio.sink.channels) == channels


@pytest.mark.parametrize("source", ["external", "gpsdo"])
def test_the_time_is_set_on_a_pps_edge(source):
    with opened(air={"wiring": Wiring(pps=True, reference=True)}, time_source=source) as radio:
        assert radio.last_pps().get_frac_secs() == 0
        assert radio.last_pps().get_full_secs() == radio.source.get_mboard_sensor("gps_time").to_int()


class Bursts(Block):
    """Sends a constant burst at each of some times after the radio's first sample, with stray samples between."""

    def __init__(self, radio, times):
        super().__init__("bursts", outputs=1)
        self.radio, self.times, self.health, self.emitted = radio, list(times), Health(), 600 * len(times)
        self.subscribe("async_msgs", lambda message: count_events(self.health, message))

    def generate(self):
        while self.times:
            time = exact_time_value(self.radio.start_time + Fraction(self.times.pop(0)))
            self.emit(np.full(600, 0.5, dtype=np.complex64), burst_tags(500, [Tag(0, "tx_time", time)]))
        return True


def test_bursts_go_on_time_or_are_reported_late_and_an_overflow_is_tagged():
    settings = AirSettings(snr=60, max_latency=0, rician_k=100)
    with opened(air={"settings": settings, "faults": [Fault("overflow", "radio", 1)]}) as radio:
        graph, sender, reports = Flowgraph(), Bursts(radio, [-0.6, 0.005, 0.045]), blocks.message_debug()
        joined, sink = blocks.streams_to_vector(8, 2), blocks.vector_sink_c(2)
        radio.connect_transmitter(graph, sender)
        radio.driver.keep_pace_with(sender)
        radio.connect_receiver(graph, joined)
        graph.connect(joined, blocks.head(16, 30_000), sink)
        graph.msg_connect(radio.source, "async_msgs", reports, "store")
        radio.run(graph, lambda: sink.nitems_read(0) == 30_000 and sender.health.late and reports.num_messages())
    edges = np.flatnonzero(np.diff(abs(np.array(sink.data()[::2])) > 0.25)) + 1
    assert edges == pytest.approx(np.array([5000, 5500, 25_000, 25_500]) + 32, abs=1.1)  # the air's latency
    assert sender.health == Health(late=1)
    tags = {(tag.offset, pmt.write_string(tag.key)): tag.value for tag in sink.tags()}
    (_, gap), times = (
        sorted({offset for offset, _ in tags}),
        [v for (_, k), v in sorted(tags.items()) if k == "rx_time"],
    )
    assert gap == pytest.approx(20_000, abs=1) and {key for _, key in tags} == {"rx_time", "rx_rate", "rx_freq"}
    assert float(exact_time(read_time(times[1])) - exact_time(read_time(times[0]))) == pytest.approx(0.04, abs=2e-6)
    assert "overflows" in pmt.write_string(reports.get_message(0))


def test_a_missing_device_gives_one_message(tmp_path):
    isolate = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]  # UHD's search broadcasts
    if not shutil.which("unshare") or subprocess.run([*isolate, "true"], capture_output=True).returncode:
        pytest.skip("this needs a network namespace of its own")
    command = [sys.executable, "-m", "mimoblind_cli", "record", write_link(tmp_path, LINK), "-o", tmp_path / "x"]
    command += ["--usrp", "serial=absent", "--frequency", "915e6"]
    result = subprocess.run([*isolate, *command], capture_output=True, text=True, timeout=120)
    assert result.returncode == 2 and not list(tmp_path.glob("x*"))
    assert result.stderr.startswith("mimoblind: no USRP matches 'serial=absent'") and result.stderr.count("\n") == 1


_ON_STAND_INS = """
import importlib, os, sys, time
import pmt
from gnuradio import blocks, uhd
from gnuradio.mimoblind.radio.simulated import SimulatedDriver
from PyQt5 import Qt
role, air, node, address = sys.argv[1:]
name, application = f"cooperative_usrp_{role}", Qt.QApplication([])
make = getattr(importlib.import_module(name), name)
uhd.usrp_source = uhd.usrp_sink = None
try:
    make()
except SystemExit as stop:
    print(stop.code)
driver = SimulatedDriver(air, node)
uhd.usrp_source, uhd.usrp_sink = driver.usrp_source, driver.usrp_sink
graph = make(frequency=915e6, address=address)
print(graph.tx_gain, flush=True)
driver.keep_pace_with(block := getattr(graph, role))
store = blocks.message_debug()
if role == "collector":
    graph.msg_connect(block, "packets", store, "store")
graph.start()
while driver.error is None and block.error is None and store.num_messages() < 3:
    application.processEvents()
    time.sleep(0.02)
if role == "collector":
    print(bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(2))))[:8].decode(), flush=True)
os._exit(0)
"""


def test_the_usrp_flowgraphs_wait_for_a_frequency_and_then_align_on_stand_ins(tmp_path, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    with simulated_air(LINK, ["collector", "sensor"]) as device:
        air, programs = device().removeprefix("sim=").partition(",")[0], []
        for role in ("collector", "sensor"):
            program = compile_example(f"cooperative_usrp_{role}", tmp_path)
            assert "uhd.usrp_source(" in program and "uhd.usrp_sink(" in program
            command = [sys.executable, "-c", _ON_STAND_INS, role, air, role, f"ipc://{air}-control"]
            programs.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True))
        try:
            said = [[program.stdout.readline().strip() for _ in range(2)] for program in programs]
            assert said == [["2", "0"]] * 2  # the exit status with no frequency, and the transmit gain
            assert programs[0].communicate(timeout=300)[0] == "packet 2\n"
        finally:
            for program in programs:
                program.kill()
                program.wait()
