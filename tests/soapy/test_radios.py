"""One emulated radio at a time. Nothing here depends on the computer keeping up."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf

from mimoblind import make_link
from soapy.emulation import DRIVERS, soapy
from support import mimoblind
from usrp.emulation import FREQUENCY, TUNE, compile_link

NO_TIME = "has no hardware time, so it cannot send at a given time"


def run_all(bench, commands):
    node = bench.python(Path(__file__).with_name("commands.py"), json.dumps(commands)).ends(seconds=300)
    results = re.findall(r"(.*?)^status (\d+)\n", node.errors, re.DOTALL | re.MULTILINE)
    assert len(results) == len(commands), node.errors
    return node, [(int(status), errors) for errors, status in results]


def record(driver, *flags, rate=1e6):
    return ["record", "--rate", rate, *soapy(driver), *TUNE, "-o", driver, *flags]


def test_a_radio_that_cannot_do_as_asked_gives_one_message(bench):
    (bench.folder / "link.toml").write_text(compile_link(make_link("cooperative")).to_toml())
    sensor, send = ["sensor", "link.toml", "--index", 0, *TUNE], ["tx", "link.toml", "link.toml", *TUNE]
    cases = [
        ([*sensor, *soapy("hackrf")], f"the HackRF One {NO_TIME}"),
        ([*sensor, *soapy("plutosdr")], "It can run `tx`, `rx` and `record`."),
        (["collector", "link.toml", *TUNE, *soapy("rtlsdr")], "only receives, so it cannot send at a given time"),
        ([*sensor, *soapy("lime"), "--time-source", "external"], "synchronise by the beacon"),
        ([*send, *soapy("airspy")], "the Airspy only receives"),
        ([*send, *soapy("hackrf"), "--tx-gain", 62], "tx gain = 62 dB is not allowed. Use 0 to 61."),
        (["rx", "link.toml", *TUNE, *soapy("rtlsdr")], "Set receive_antennas = 1 in the link"),
        (["rx", "link.toml", *TUNE, *soapy("lime"), "--max-ppm", -1], "Use 0 to 1000"),
        (record("rtlsdr", "--rx-gain", 50), "Use 0 to 49.6."),
        (record("rtlsdr", "--frequency", 2.4e9), "cannot tune to 2400000000 Hz. Use a frequency within 24000000 to"),
        (record("plutosdr", "--frequency", 50e6), "cannot tune to 50000000 Hz"),
        (record("airspy", "--frequency", 2.4e9), "cannot tune"),
        (record("rtlsdr", rate=4e6), "225001 to 300000, 900001 to 3200000"),
        (record("airspy", rate=3e6), "cannot run at 3000000 samples per second"),
        (record("lime", "--rx-antenna", "RX2"), "no rx antenna 'RX2'"),
        (record("lime", "--channels", 2, "--rx-gain", "1,2,3"), "rx gain has 3 values"),
        (record("hackrf", "--clock-source", "external"), "has no external clock source"),
        (record("hackrf", "--subdev", "A:A"), "subdevices are for a USRP"),
        (record("hackrf", "--usrp"), "--usrp and --soapy each select a radio"),
        (record("hackrf", "--soapy", "driver=hackrf,serial=2"), "no SoapySDR radio matches 'driver=hackrf,serial=2'"),
        (record("absent"), "no driver 'absent', only airspy, bladerf, hackrf"),
        (["record", "--rate", 1e6, "--soapy", "-o", "any"], "no frequency is set"),
    ]
    commands = [(words, {}) for words, _ in cases] + [(record("rtlsdr"), {"fault": "denied"})]
    node, results = run_all(bench, commands)
    for (status, errors), message in zip(results, [*(text for _, text in cases), "Unable to open"], strict=True):
        assert status == 2 and errors.count("mimoblind: ") == 1 and message in errors, errors
    assert not list(bench.folder.glob("*.sigmf-*")) and not node.events("start", "burst")


def test_each_radio_records_without_its_dc_spike(bench):
    channels = {driver: 2 if driver in ("lime", "bladerf") else 1 for driver in DRIVERS}
    commands = [record(driver, "--channels", channels[driver], "--duration", 0.1, rate=500e3) for driver in DRIVERS]
    commands.append(record("hackrf", "-o", "centred", "--lo-offset", 0, "--duration", 0.05))
    node, results = run_all(bench, [(words, {}) for words in commands])
    assert [status for status, _ in results] == [0] * 7, results
    tunings = [(event["rate"], event["lo"] - FREQUENCY) for event in node.events("rx set up")]
    assert tunings == [(1e6, 25e4), (2.5e6, 5e5), (1e6, 25e4), (1e6, 25e4), (5e5, 5e5), (1e6, 25e4), (1e6, 0)]
    for name in (*DRIVERS, "centred"):
        recording = sigmf.sigmffile.fromfile(str(bench.folder / name))
        assert recording.get_captures()[0]["core:frequency"] == FREQUENCY
        assert "core:datetime" in recording.get_captures()[0]
        samples = recording.read_samples().reshape(50_000, channels.get(name, 1))[100:]
        strongest_line = np.abs(np.fft.fft(samples, axis=0)).max() / len(samples)
        assert strongest_line > 0.09 if name == "centred" else 0 < strongest_line < 1e-3, name


def test_every_drivers_way_of_overflowing_is_a_gap(bench):
    rates = {"rtlsdr": 1.25e6, "airspy": 2.5e6, "hackrf": 5e6, "plutosdr": 1e6, "lime": 8e6, "bladerf": 2e6}
    # A bladeRF's gap comes after all that its buffers hold.
    seconds = {driver: 0.3 if driver == "bladerf" else 0.06 for driver in rates}
    commands = [record(driver, "--duration", seconds[driver], rate=rate) for driver, rate in rates.items()]
    node, results = run_all(bench, [(words, {"fault": "stall"}) for words in commands])
    events = node.events("rx set up", "overrun")
    starts = [place for place, event in enumerate(events) if event["event"] == "rx set up"]
    for driver, (status, errors), start in zip(rates, results, starts, strict=True):
        captures = sigmf.sigmffile.fromfile(str(bench.folder / driver)).get_captures()
        assert status == 0 and f"{len(captures) - 1} gaps" in errors and len(captures) > 1, (driver, errors)
        if driver in ("rtlsdr", "lime", "bladerf"):  # their time stamps give its length
            lost = captures[1]["core:global_index"] - captures[1]["core:sample_start"]
            assert lost == pytest.approx(events[start + 1]["samples"] * rates[driver] / events[start]["rate"], abs=1)


def test_an_unplugged_radio_ends_the_command(bench):
    (bench.folder / "link.toml").write_text(compile_link(make_link("cooperative")).to_toml())
    unplugged = {"fault": "unplugged", "fault_after": 0.3}
    send = ["tx", "link.toml", "link.toml", "--repeat", *TUNE]
    commands = [record("rtlsdr", rate=250e3), record("bladerf"), [*send, *soapy("plutosdr")]]
    _, results = run_all(bench, [(words, unplugged) for words in commands])
    assert all(status == 1 and "Check its cable" in errors for status, errors in results), results


def test_gr_soapys_overflow_without_a_time_stamp_is_a_gap(bench):
    program = """
from gnuradio import blocks, gr, mimoblind, soapy
source = soapy.source("driver=hackrf", "fc32", 1, "", "", [""], [""])
source.set_sample_rate(0, 4e6)
source.set_frequency(0, 915e6)
graph, sink = gr.top_block(), mimoblind.sigmf_sink("capture", 4e6)
graph.connect(source, blocks.head(8, 400_000), sink)
graph.run()
print(sink.gaps)
"""
    node = bench.python("-c", program, fault="stall").ends()
    assert 1 <= int(node.output.split()[-1]) <= len(node.events("overrun"))


def test_without_soapysdr_the_remedy_is_named(tmp_path):
    (tmp_path / "SoapySDR.py").write_text("raise ImportError")
    environment = {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path), "PATH": str(Path(sys.executable).parent)}
    assert "python3-soapysdr" in mimoblind(*record("rtlsdr"), status=2, env=environment, cwd=tmp_path).stderr
