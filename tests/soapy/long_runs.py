"""The runs behind the table in docs/tested.md. They need a quiet machine, and a few minutes:

.venv/bin/python -m pytest -s tests/soapy/long_runs.py
"""

import numpy as np
import pytest

from flowgraphs import compile_examples
from mimoblind import make_link, make_transmitter
from mimoblind.recordings import RecordingWriter
from soapy.runs import SENSOR_PPM, SINGLE, examples, listen, one_way, right, send, uplink
from support import ROOT
from usrp.emulation import FREQUENCY, RX, TUNE, TX, compile_link


@pytest.mark.parametrize(
    ("sender", "receiver", "rate"),
    [("hackrf", "rtlsdr", 1e6), ("plutosdr", "airspy", 500e3), ("lime", "hackrf", 1e6), ("bladerf", "plutosdr", 1e6)],
)
def test_one_way(bench, sender, receiver, rate):
    packets = one_way(bench, SINGLE.replace(sample_rate=rate), sender, receiver, 100)
    print(f"RESULT {sender} to {receiver}: {len(packets)} of 100")
    assert len(packets) >= 99


@pytest.mark.parametrize(("sender", "receiver"), [("lime", "bladerf"), ("bladerf", "lime")])
def test_two_channels_each_way(bench, sender, receiver):
    packets = one_way(bench, make_link("matrix", sample_rate=500e3), sender, receiver, 100, "--gap", 20_000)
    print(f"RESULT matrix, {sender} to {receiver}: {len(packets)} of 100")
    assert len(packets) >= 99


@pytest.mark.parametrize(
    ("driver", "rate", "lead"),
    [("lime", 1e6, 0.1), ("lime", 250e3, 0.1), ("bladerf", 1e6, 0.1), ("bladerf", 125e3, 0.4)],
)
def test_the_uplink(bench, driver, rate, lead):
    packets, _ = uplink(bench, make_link("cooperative", sample_rate=rate), driver, 200, "--lead", lead)
    print(f"RESULT uplink on {driver} at {rate:g} S/s: {len(packets)} of 200")
    assert len(packets) >= 190


@pytest.mark.parametrize("driver", ["lime", "bladerf"])
def test_a_duplex_node(bench, driver):
    link = make_link("duplex")
    with RecordingWriter(bench.folder / "own", link.sample_rate) as writer:
        bursts = [make_transmitter(link, 0).burst(np.random.default_rng(n).bytes(128), n) for n in range(500)]
        writer.write(np.hstack(bursts)[:, :1_000_000])
    remote = send(bench, link, driver, 10, "--repeat", "--gap", 30_000, ppm=2)
    remote.until(lambda: remote.events("burst"))
    node = listen(bench, link, driver, *TX, "--own", "own.sigmf-meta", "--duration", 1, ppm=-2).ends()
    print(f"RESULT duplex on {driver}: {len(node.packets())} packets in a second", node.errors)
    assert len(right(link, node.packets(), 10)) >= 25


def test_the_example_with_gr_soapys_source(bench):
    assert "common carrier offset of +36" in examples(bench, "cooperative_rtlsdr_receiver", "").errors


def test_the_uplinks_examples_on_limesdrs(bench):
    compile_examples(["cooperative_soapy_sensor", "cooperative_soapy_collector"], bench.folder)
    (bench.folder / "cooperative.toml").write_text(compile_link(make_link("cooperative", sample_rate=250e3)).to_toml())
    for k, ppm in enumerate(SENSOR_PPM):
        bench.python("cooperative_soapy_sensor.py", "--device", "driver=lime", "--index", k, *TUNE, *RX, *TX, ppm=ppm)
    settings = f"frequency={FREQUENCY}", "rx_gain=40", "tx_gain=30", 'device="driver=lime"'
    node = bench.python(ROOT / "tests/usrp/run_flowgraph.py", "cooperative_soapy_collector", "collector", *settings)
    node.until(lambda: sum(len(packet["links"]) == 2 for packet in node.packets()) >= 50).interrupt()
    assert all(packet["crc_ok"] for packet in node.packets()[-25:])
