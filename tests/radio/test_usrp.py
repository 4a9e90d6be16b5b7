import inspect
import re
from contextlib import closing, contextmanager
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, uhd
from gnuradio.mimoblind.metadata.time_tags import exact_time, read_time
from gnuradio.mimoblind.radio import simulated_blocks, usrp
from gnuradio.mimoblind.radio.drivers import make_driver
from gnuradio.mimoblind.radio.events import BurstReports
from gnuradio.mimoblind.radio.settings import RadioSettings
from gnuradio.mimoblind.radio.simulated import SimulatedDriver
from gnuradio.mimoblind.radio.simulated_transmitter import TransmitChain
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph
from gnuradio.mimoblind.testbed.server import Wiring
from gnuradio.mimoblind.testbed.settings import AirSettings, Fault
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError, make_link
from mimoblind.sync.node import Health
from radio.lab import Bursts, simulated_air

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
    methods = {name: method for name, method in own.items() if name.startswith(("get_", "set_", "issue_"))}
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
        ({"rate": 240e3}, "runs at 1000000 samples per second, not 240000"),
        ({"frequency": 10e6}, "cannot tune to 10000000 Hz"),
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
        assert (radio.front_ends["rx"].block.channels, radio.front_ends["tx"].block.channels) == channels


@pytest.mark.parametrize("source", ["external", "gpsdo"])
def test_the_time_is_set_on_a_pps_edge(source):
    with opened(air={"wiring": Wiring(pps=True, reference=True)}, time_source=source) as radio:
        edge = radio.get_time_last_pps()
        assert edge.get_frac_secs() == 0
        assert edge.get_full_secs() == radio.front_ends["rx"].block.get_mboard_sensor("gps_time").to_int()


def test_bursts_go_on_time_or_are_reported_late_and_an_overflow_is_tagged():
    settings = AirSettings(snr=60, max_latency=0, rician_k=100)
    with opened(air={"settings": settings, "faults": [Fault("overflow", "radio", 1)]}) as radio:
        graph, sender, reports = Flowgraph(), Bursts(radio, [-0.6, 0.005, 0.045]), blocks.message_debug()
        joined, sink = blocks.streams_to_vector(8, 2), blocks.vector_sink_c(2)
        radio.connect_transmitter(graph, sender)
        radio.driver.keep_pace_with(sender)
        radio.connect_receiver(graph, joined)
        graph.connect(joined, blocks.head(16, 30_000), sink)
        graph.msg_connect(radio.front_ends["rx"].block, "async_msgs", reports, "store")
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


def test_the_simulated_radio_punishes_a_wrong_start_up_as_a_b210_does():
    with simulated_air(LINK.replace(sample_rate=8e6), ["radio"]) as device, closing(make_driver(device())) as driver:
        source = driver.usrp_source("", uhd.stream_args("fc32", channels=[0, 1]), False)
        source.set_center_freq(uhd.tune_request(915e6, 8e6), 0)
        source.set_time_now(uhd.time_spec(100.0))
        assert (source.get_clock_rate(), source.get_center_freq()) == (32e6, 915e6)
        source.start()
        assert (source.get_clock_rate(), source.get_center_freq()) == (8e6, 923e6)
        assert source.get_time_now().get_real_secs() == 400


def test_a_late_stream_command_gives_no_samples_until_the_stream_is_started_again(monkeypatch):
    with opened(transmit=0) as radio:
        times = iter([radio.now() - 1])
        monkeypatch.setattr(radio, "now", lambda now=radio.now: next(times, None) or now())
        graph, sink = Flowgraph(), blocks.tag_debug(8, "", "rx_time")
        sink.set_display(False)
        sink.set_save_all(True)
        radio.connect_receiver(graph, sink)
        radio.run(graph, lambda: sink.nitems_read(0) > 0)
    assert exact_time(read_time(sink.current_tags()[0].value)) > radio.start_time + 1


@pytest.mark.parametrize("drops_whole_bursts", [False, True])
@given(st.lists(st.tuples(st.integers(1, 9000), st.integers(1, 9000), st.integers(-9000, 9000)), max_size=12))
def test_late_counts_bursts_however_the_radio_reports_them(drops_whole_bursts, plan):
    chain, health, end, now, late = TransmitChain(drops_whole_bursts), Health(), 10_000, 0, 0
    reports = BurstReports(health)
    for silence, length, lateness in plan:
        start, end = end + silence, end + silence + length
        now = max(now, start + lateness)  # when the radio gets the burst
        late += start <= now
        reports.expect(Fraction(start))
        chain.give(start, np.zeros((1, length)))
        chain.bursts_for_the_air(now)
    for time, code in chain.advance(np.inf):
        for channel in (0, 1):
            fields = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(code)))
            fields = pmt.dict_add(fields, pmt.intern("time_spec"), pmt.cons(pmt.from_long(time), pmt.from_double(0)))
            fields = pmt.dict_add(fields, pmt.intern("channel"), pmt.from_uint64(channel))
            reports.take(pmt.cons(pmt.intern("uhd_async_msg"), fields))
    assert health == Health(late=late)
