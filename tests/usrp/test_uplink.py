"""The collector and sensor commands."""

import shutil
from itertools import islice

import pytest

from mimoblind import load_link, make_link
from mimoblind.network.keys import make_keys
from mimoblind.sync.pool import numbered_payloads
from support import ROOT, extra, json_lines, mimoblind, write_link
from usrp.emulation import FREQUENCY, RX, TUNE, TX, compile_link

LINK = make_link("cooperative")
PPM = (4.5, -4.5)  # of the sensors
PPS = ("--time-source", "external")
# Of 200 packets, by sample rate. Three emulated radios at 1 MS/s fill two cores, so any other load makes them late.
LEAST = {1e6: 100, 250e3: 190}


def start_sensors(bench, link, *flags, **radio):
    path = write_link(bench.folder, compile_link(link))
    return [
        bench.mimoblind("sensor", path, "--index", k, *TUNE, *RX, *TX, *flags, ppm=PPM[k], **radio)
        for k in range(link.transmitters)
    ]


def start_collector(bench, *flags, **radio):
    return bench.mimoblind("collector", "link.toml", *TUNE, *RX, *TX, "--json", *flags, **radio)


def from_all(link, packets):
    """Return those of the collector's test packets that are right, and that every sensor was heard in."""
    sent = list(islice(numbered_payloads(link, None), 1 + max(packet["sequence"] for packet in packets)))
    assert all(packet["payload"] == sent[packet["sequence"]].hex() for packet in packets)
    return [packet for packet in packets if len(packet["links"]) == link.transmitters]


@pytest.mark.parametrize(
    ("sync", "rate"), [("beacon", 1e6), extra("beacon", 250e3), extra("time", 1e6), ("time", 250e3)]
)
def test_the_lab_guide_delivers_from_both_sensors_and_its_recording_replays(bench, rate, sync):
    link, wiring, pps = LINK.replace(sample_rate=rate), PPS * (sync == "time"), int(sync == "time")
    sensors = start_sensors(bench, link, *wiring, pps=pps)
    collector = start_collector(bench, "--packets", 200, "--record", "capture", "--sync", sync, *wiring, pps=pps).ends()
    packets = collector.packets()
    both = from_all(link, packets)
    print(f"{sync} at {rate:g} S/s: {len(both)} of 200")
    assert len(both) >= LEAST[rate], collector.errors
    assert not any(node.events("overrun", "late command") for node in (collector, *sensors))

    for sensor, ppm in zip(sensors, PPM, strict=True):
        assert any(f"oscillator {ppm + error:+.1f}" in sensor.errors for error in (-0.1, 0, 0.1))
        assert all(burst["timed"] and abs(burst["carrier"] - FREQUENCY) < 4200 for burst in sensor.bursts())
    # On the air, by the emulator's own clock, the sensors' last bursts began within a sample or two of each other.
    ours, theirs = ([burst["time"] for burst in sensor.bursts()] for sensor in sensors)
    apart = [min(abs(time - other) for other in theirs) for time in ours[-100:]]
    aligned, in_one_slot = (sum(seconds < limit for seconds in apart) for limit in (2 / rate, 1e-3))
    assert aligned >= LEAST[rate] / 2 - 5 and aligned >= 0.9 * in_one_slot
    assert all(abs(heard["offset_hz"]) < 100 for packet in both[len(both) // 2 :] for heard in packet["links"])

    replayed = json_lines(mimoblind("rx", bench.folder / "link.toml", bench.folder / "capture.sigmf-meta", "--json"))
    found = [(packet["sample"], packet["payload"]) for packet in replayed if packet["crc_ok"]]
    live = [(packet["sample"], packet["payload"]) for packet in packets]
    assert set(live) <= set(found) if "skipped to keep up" in collector.errors else live == found


@pytest.mark.parametrize("name", ["correlative", extra("matrix"), extra("multicell_b210")])
def test_the_blind_schemes_run_on_the_same_commands(bench, name):
    link = load_link(ROOT / "apps" / f"{name}.toml")
    start_sensors(bench, link)
    packets = start_collector(bench, "--packets", 40, "--slot", 0.05).ends().packets()
    for sender in link.senders:
        sent = [payload.hex() for payload in islice(numbered_payloads(link, sender), 40)]
        assert sum(p["transmitter"] == sender and p["payload"] == sent[p["sequence"]] for p in packets) >= 30


def test_a_long_lead_holds_up_no_input(bench):
    link = LINK.replace(transmitters=1)
    (sensor,) = start_sensors(bench, link)
    collector = start_collector(bench, "--packets", 150, "--lead", 2).ends()
    assert len(from_all(link, collector.packets())) >= 140
    assert not collector.events("overrun") and not sensor.events("overrun")


@pytest.mark.extra
def test_a_sensor_rejoins_whatever_the_collector_changes(bench):
    link, keys = LINK.replace(transmitters=1), bench.folder / "keys"
    make_keys(keys)
    shutil.copytree(keys / "sensor", bench.folder / "sensor")
    (sensor,) = start_sensors(bench, link, "--keys", "sensor")
    sensor.receiving()
    assert "sensor 0 is absent" in start_collector(bench, "--timeout", 1).ends(1).errors  # it has no keys
    assert len(start_collector(bench, "--keys", keys, "--packets", 20).ends().packets()) >= 15

    elsewhere = start_collector(bench, "--keys", keys, "--frequency", 920e6).receiving()
    sensor.says("cannot join: the collector is on 920000000 Hz")
    elsewhere.interrupt()

    make_keys(keys, overwrite=True)
    collector = start_collector(bench, "--keys", keys, "--packets", 20, "--slot", 0.03).receiving()
    shutil.copytree(keys / "sensor", bench.folder / "sensor", dirs_exist_ok=True)
    assert len(collector.ends().packets()) >= 15
    sensor.interrupt()


def test_the_link_rides_out_a_stalled_computer_at_either_end(bench):
    link = LINK.replace(transmitters=1)
    (sensor,) = start_sensors(bench, link)
    collector = start_collector(bench)
    for node in (sensor, collector):
        wanted = len(collector.packets()) + 30
        collector.until(lambda wanted=wanted: len(collector.packets()) > wanted)
        node.pause(1.0)
    collector.until(lambda: len(collector.packets()) > wanted + 50).interrupt()
    assert collector.events("overrun") and sensor.events("overrun")
    assert from_all(link, collector.packets()) and "overflow" in collector.errors
