"""Air control on samples, in the testbed's air."""

import random
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.mimoblind.testbed import reach
from gnuradio.mimoblind.testbed.in_process import FREQUENCY, SimulatedNetwork
from gnuradio.mimoblind.testbed.settings import AirSettings

from mimoblind import InputError, make_link, make_transmitter
from mimoblind.air_control.authentication import NetworkKey
from mimoblind.air_control.collector import AirCollector
from mimoblind.air_control.freshness import Mark
from mimoblind.air_control.schedule import make_air_schedule, share_link
from mimoblind.cooperative.combining import CombiningCollector, FailedBursts
from mimoblind.link import BURST_POWER
from mimoblind.sync.settings import SyncSettings

LINK = make_link("cooperative")


def content(packets, seed=0):
    return random.Random(seed).randbytes(117 * packets)


def first_try(collector):
    tallies = [member.tally for member in collector.protocol.members]
    return sum(tally.first_try for tally in tallies) / sum(tally.originated for tally in tallies)


def test_four_sensors_get_through_where_one_does_not():
    alone = reach.send_files(LINK.replace(transmitters=1), 310, 30)
    together = reach.send_files(LINK.replace(transmitters=4), 310, 12)
    assert alone.protocol.files.whole == [0] and together.protocol.files.whole == [0, 1, 2, 3]
    assert first_try(alone) < 0.3 and first_try(together) >= 0.9
    assert all(member.tally.helped > 20 for member in together.protocol.members)


@pytest.mark.parametrize("fec", ["conv", "ldpc"])
def test_a_share_and_a_relay_that_each_fail_decode_together(fec):
    link, noise = LINK.replace(fec=fec, training_length=127, receive_antennas=1), np.random.default_rng(0)
    level = np.sqrt(BURST_POWER * link.samples_per_symbol / 2 / 10 ** ({"conv": 0.5, "ldpc": 0.0}[fec] / 10))
    failed, decoded = FailedBursts(), {"alone": 0, "combined": 0}
    shares, relays = CombiningCollector(share_link(link), failed), CombiningCollector(link, failed)

    def hear(receiver, origin, burst):
        samples, receiver.origin = np.pad(burst, ((0, 0), (500, 500))), origin
        samples = samples + level * (noise.normal(size=samples.shape) + 1j * noise.normal(size=samples.shape))
        return [packet.payload for packet in receiver.process(samples) + receiver.flush()]

    for sequence in range(12):
        payload = noise.bytes(128)
        share = make_transmitter(share_link(link)).burst(payload, sequence)
        relay = make_transmitter(link, 1).burst(payload, sequence)
        decoded["alone"] += payload in hear(shares, "ours", share) + hear(relays, "another's", relay)
        decoded["combined"] += payload in hear(relays, "ours", relay)
    assert decoded["alone"] <= 2 and decoded["combined"] >= 9


def test_sensors_of_unlike_delays_align_and_one_that_cannot_hear_its_neighbours_stays_silent():
    air = AirSettings(max_latency=300, neighbour_snr=(25, 25, -20), oscillators=(0, 7, -7, 2))
    network, outcomes, downlink = SimulatedNetwork(LINK.replace(transmitters=3), air), [], []
    collector = network.start_collector(on_outcome=outcomes.append)
    network.start_sensor(0, data=content(30))
    network.start_sensor(1, on_pdu=downlink.append)
    network.start_sensor(2)
    collector.send(1, bytes(range(100)))
    assert network.run(5, lambda: len(outcomes) == 30) and downlink == [bytes(range(100))]
    assert all(outcome.helpers == [1] for outcome in outcomes)
    assert b"".join(outcome.as_packet().payload for outcome in outcomes) == content(30)
    heard = np.array([[(k.delay_samples, k.offset_hz) for k in each.packet.links] for each in outcomes])
    assert np.ptp(heard[..., 0], axis=1).max() < 0.5 and abs(heard[..., 1]).max() < 60
    assert network.bursts[3] < network.bursts[2] - 30


def test_a_sensor_falls_silent_without_its_own_collector_and_rejoins_one_with_other_slots():
    network = SimulatedNetwork(link := LINK.replace(transmitters=1), AirSettings())
    recording, transmit = [], network.air.transmit
    network.air.transmit = lambda radio, *burst: (recording.append(burst) if radio == 0 else 0, transmit(radio, *burst))
    network.start_collector()
    sensor = network.start_sensor(0, data=content(900))
    network.run(1.5)
    assert sensor.state == "joined, sending its file"
    network.run(0.1, lambda: network.nodes.pop(0, None) and False)  # its radio still holds a lead's worth of beacons
    network.run(0.04)
    sent = network.bursts[1]

    network.air.transmit = transmit
    for restarts in (False, True):
        sensor = network.start_sensor(0, data=content(900)) if restarts else sensor
        shift = network.air.oscillators[0].count(network.time + 0.1) - recording[0][0]
        for start, frequency, samples in recording:
            transmit(0, start + shift, frequency, samples)
        network.run(1.7)
        assert "no newer" in sensor.state and sensor.protocol.refused > 50
    network.start(0, AirCollector(link, FREQUENCY, SyncSettings(), NetworkKey(b"foreign"), Mark()))
    network.run(0.5)
    assert "these keys" in sensor.state and network.bursts[1] == sent

    collector = network.start_collector(SyncSettings(slot=0.03, lead=0.05))
    assert network.run(3, lambda: collector.protocol.members[0].tally.originated > 5)


def test_a_beacon_whose_strongest_path_keeps_changing_holds_the_network_together():
    network = SimulatedNetwork(LINK, AirSettings(delay_spread=1, rician_k=-100))
    collector = network.start_collector()
    for index in range(2):
        network.start_sensor(index, data=content(8, index))
    assert network.run(2, lambda: collector.protocol.files_are_in(None)) and first_try(collector) >= 0.85
    network.run(0.2)  # until the last relays
    assert sum(member.tally.helped for member in collector.protocol.members) >= 12


def test_an_overflow_at_either_end_costs_only_retries():
    network = SimulatedNetwork(LINK.replace(transmitters=1), AirSettings())
    collector, sensor = network.start_collector(), network.start_sensor(0, data=content(80))
    for radio, node in enumerate((collector, sensor)):
        network.run(1.2 - radio)
        del network.nodes[radio]
        network.run(0.15)
        network.start(radio, node)
    assert network.run(4, lambda: collector.protocol.files.whole)
    assert collector.health.overflows == sensor.health.overflows == 1 and collector.protocol.members[0].tally.retries


def test_a_slot_holds_its_bursts_and_other_links_are_refused():
    for keys in ({"transmitters": 8, "packet_size": 1500}, {"sample_rate": 20e6}, {"sample_rate": 250e3}):
        schedule = make_air_schedule(LINK.replace(**keys), SyncSettings())
        assert schedule.share.stop < schedule.relay.start < schedule.relay.stop < schedule.slot_samples
        assert schedule.time_of(schedule.lead_slots) >= Fraction(1, 10)
    refused = [(make_link("matrix"), {}, "cooperative"), (LINK.replace(packet_size=31), {}, "32 or more")]
    for link, settings, cause in [*refused, (LINK, {"slot": 0.01}, "too short"), (LINK, {"mode": "time"}, "beacon")]:
        with pytest.raises(InputError, match=cause):
            make_air_schedule(link, SyncSettings(**settings))
