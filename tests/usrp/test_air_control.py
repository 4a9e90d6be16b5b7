"""Air control on the real driver. Each node has a network namespace of its own, so the radio is all that joins them."""

import os
import random
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from flowgraphs import compile_example
from mimoblind import make_link
from mimoblind.network.keys import make_keys
from support import write_link
from usrp.emulation import RX, TUNE, TX, Bench, compile_link
from usrp.test_flowgraphs import GAINS, listen
from usrp.test_uplink import PPM

LINK = make_link("cooperative", sample_rate=250e3)
ECHO = """
import socket
with socket.socket(type=socket.SOCK_DGRAM) as port:
    port.bind(("10.7.0.1", 7000))
    print("listening", flush=True)
    reading, sensor = port.recvfrom(2000)
    port.sendto(reading.upper(), sensor)
"""
READING = """
import socket
with socket.socket(type=socket.SOCK_DGRAM) as port:
    port.settimeout(30)
    port.sendto(b"21.5 degrees", ("10.7.0.1", 7000))
    print(port.recv(2000).decode())
"""


@pytest.fixture
def hosts(emulator, tmp_path, monkeypatch):
    """The collector's computer and the two sensors'."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    make_keys(tmp_path / "keys")
    with ExitStack() as stack:
        first = stack.enter_context(Bench(emulator, tmp_path))
        yield [first, *(stack.enter_context(first.another_computer()) for _ in PPM)]


def start(hosts, *flags, collector=(), sensors=((), ())):
    link = write_link(hosts[0].folder, compile_link(LINK))
    common = [link, *TUNE, *RX, *TX, "--control", "air", *flags]
    return [
        hosts[0].mimoblind("collector", *common, "--keys", "keys/collector", *collector),
        *(
            host.mimoblind("sensor", *common, "--keys", "keys/sensor", "--index", k, *sensors[k], ppm=PPM[k])
            for k, host in enumerate(hosts[1:])
        ),
    ]


def test_both_sensors_files_arrive_byte_for_byte(hosts, tmp_path):
    files = [random.Random(k).randbytes(3000 + k) for k in range(2)]
    for k, content in enumerate(files):
        (tmp_path / f"file{k}").write_bytes(content)
    flags = ["--quorum", 2, "-o", "got", "--json"]
    collector, *sensors = start(hosts, collector=flags, sensors=[["--data", f"file{k}"] for k in range(2)])
    collector.ends()
    assert [(tmp_path / f"got.tx{k}").read_bytes() for k in range(2)] == files
    assert sum(bool(packet["helpers"]) for packet in collector.packets()) > 26
    for sensor in sensors:
        sensor.says("its file is verified").says("searching for the beacon", times=2).interrupt()
        assert sensor.bursts()[-1]["time"] < collector.bursts()[-1]["time"] + 0.45  # two leads, of two slots each


def test_ping_and_a_udp_reading_pass_through_the_tunnel(hosts):
    if not os.access(Path("/dev/net/tun"), os.R_OK | os.W_OK):
        pytest.skip("this user may not open /dev/net/tun")
    for number, host in enumerate(hosts, 1):
        host.shell(f"ip tuntap add mimo0 mode tun && ip address add 10.7.0.{number}/24 dev mimo0").ends()
        host.shell("ip link set mimo0 up").ends()
    collector, *sensors = start(hosts, "--tun", "mimo0")
    for sensor in sensors:
        sensor.says(": joined")
    echo = hosts[0].program(sys.executable, "-c", ECHO)
    pings = [hosts[0].shell("ping -c 2 -w 30 10.7.0.3"), hosts[1].shell("ping -c 2 -w 30 10.7.0.1")]
    echo.until(lambda: echo.output)
    assert hosts[2].program(sys.executable, "-c", READING).ends().output == "21.5 DEGREES\n"
    assert all("2 received" in ping.ends().output and "DUP" not in ping.output for ping in pings)
    print(*(ping.output for ping in pings))
    collector.interrupt()


@pytest.mark.extra
def test_the_example_flowgraphs_pass_pdus_both_ways(hosts, tmp_path):
    for role in ("collector", "sensor"):
        compile_example(f"cooperative_usrp_air_{role}", tmp_path)
    (tmp_path / "cooperative.toml").write_text(compile_link(LINK).to_toml())
    collector = listen(hosts[0], "cooperative_usrp_air_collector", "collector", **GAINS)
    sensor = hosts[1].python("cooperative_usrp_air_sensor.py", "--index", 1, *TUNE, *RX, *TX, ppm=PPM[0])

    def shows(node, text):
        return lambda: text.hex(" ") in node.output

    collector.until(shows(collector, b"reading of sens"))
    sensor.until(shows(sensor, b"hello from the c"))
    assert "(transmitter . 1)" in collector.output
    assert bytes.fromhex(collector.interrupt().packets()[0]["payload"]) == b"reading of sensor 1"
