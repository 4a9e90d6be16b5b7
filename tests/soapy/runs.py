"""Links over emulated SoapySDR radios, as the lab would run them."""

import subprocess
from contextlib import suppress
from itertools import islice

import numpy as np

from flowgraphs import compile_examples
from mimoblind import make_link
from mimoblind.sync.pool import numbered_payloads
from soapy.emulation import soapy
from support import ROOT, write_link
from usrp.emulation import FREQUENCY, RX, TUNE, TX, compile_link

SENSOR_PPM = (4.0, -4.0)
SINGLE = make_link("cooperative", transmitters=1, receive_antennas=1)


def payloads(link, count):
    return [np.random.default_rng(n).bytes(link.packet_size) for n in range(count)]


def send(bench, link, driver, count, *flags, **radio):
    (bench.folder / "data").write_bytes(b"".join(payloads(link, count)))
    path = write_link(bench.folder, compile_link(link))
    return bench.mimoblind("tx", path, "data", *soapy(driver), *TUNE, *TX, *flags, **radio)


def listen(bench, link, driver, *flags, **radio):
    path = write_link(bench.folder, compile_link(link))
    return bench.mimoblind("rx", path, *soapy(driver), *TUNE, *RX, "--json", *flags, **radio)


def right(link, packets, count):
    """Return the packets, after checking that they hold what `send` sent."""
    sent = payloads(link, count)
    assert all(packet["payload"] == sent[packet["sequence"] % count].hex() for packet in packets)
    return packets


def one_way(bench, link, sender, receiver, count, *flags, ppm=(20, -25)):
    """Send `count` packets once. Return those that arrive."""
    listener = listen(bench, link, receiver, "--packets", count, ppm=ppm[1]).receiving()
    send(bench, link, sender, count, *flags, ppm=ppm[0]).ends()
    with suppress(subprocess.TimeoutExpired):  # if one was lost
        listener.process.wait(10)
    print(listener.interrupt().errors)
    return right(link, listener.packets(), count)


def uplink(bench, link, driver, count, *flags):
    """Run the sensors and a collector. Return the packets that every sensor was heard in, and the sensors."""
    common = write_link(bench.folder, compile_link(link)), *soapy(driver), *TUNE, *RX, *TX
    sensors = [bench.mimoblind("sensor", *common, "--index", k, ppm=SENSOR_PPM[k]) for k in range(link.transmitters)]
    flags = "--json", "--packets", count, "--quorum", link.transmitters, *flags
    collector = bench.mimoblind("collector", *common, *flags).ends()
    sent = list(islice(numbered_payloads(link, None), count))
    assert all(packet["payload"] == sent[packet["sequence"]].hex() for packet in collector.packets())
    print(collector.errors, *(sensor.interrupt().errors for sensor in sensors))
    return [packet for packet in collector.packets() if len(packet["links"]) == link.transmitters], sensors


def examples(bench, receiver, device):
    """Send from the transmitter's example on a Pluto, 40 ppm away, until a receiver's example has five packets."""
    compile_examples(["cooperative_soapy_transmitter", receiver], bench.folder)
    (bench.folder / "cooperative_single.toml").write_text(compile_link(SINGLE.replace(sample_rate=250e3)).to_toml())
    sender = bench.python("cooperative_soapy_transmitter.py", "--device", "driver=plutosdr", *TUNE, *TX, ppm=20)
    settings = f"frequency={FREQUENCY}", "gain=40", f'device="{device}"'
    node = bench.python(ROOT / "tests/usrp/run_flowgraph.py", receiver, "receiver", *settings, ppm=-20)
    node.until(lambda: len(node.packets()) >= 5).interrupt()
    sender.interrupt()
    return node
