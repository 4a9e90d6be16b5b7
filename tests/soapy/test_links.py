"""Packets from one emulated radio to another. long_runs.py has every pairing, at the full rate."""

import numpy as np
import pytest

from flowgraphs import compile_examples
from mimoblind import make_link
from soapy.runs import SENSOR_PPM, SINGLE, examples, one_way, uplink
from usrp.emulation import FREQUENCY


@pytest.mark.real_time
def test_a_hackrf_reaches_an_rtlsdr_45_ppm_away(bench):
    packets = one_way(bench, SINGLE, "hackrf", "rtlsdr", 100, ppm=(20, -25))
    assert len(packets) >= 99
    offsets = [packet["links"][0]["offset_hz"] for packet in packets]
    assert np.median(offsets) == pytest.approx(45e-6 * FREQUENCY, abs=30)


@pytest.mark.real_time
def test_two_sensors_and_a_collector_on_limesdrs(bench):
    link = make_link("cooperative", sample_rate=125e3, packet_size=16)
    packets, sensors = uplink(bench, link, "lime", 40, "--lead", 0.4)
    assert len(packets) >= 36
    assert all(abs(heard["delay_samples"]) < 1 and abs(heard["offset_hz"]) < 50 for heard in packets[-1]["links"])
    for sensor, ppm in zip(sensors, SENSOR_PPM, strict=True):
        assert all(burst["timed"] for burst in sensor.events("burst")) and "underflow" not in sensor.errors
        assert any(f"oscillator {ppm + error:+.1f}" in sensor.errors for error in (-0.1, 0, 0.1))


@pytest.mark.real_time
def test_the_examples_send_from_a_pluto_to_a_hackrf(bench):
    assert "common carrier offset of +36" in examples(bench, "cooperative_soapy_receiver", "driver=hackrf").errors


def test_the_examples_that_only_the_long_runs_start_compile(tmp_path):
    names = "cooperative_soapy_sensor", "cooperative_soapy_collector", "cooperative_rtlsdr_receiver"
    assert all("soapy" in program for program in compile_examples(names, tmp_path))
