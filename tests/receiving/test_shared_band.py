"""Whole links beside interferers, in the conditions of benchmarks/front_end.py but with fewer packets."""

import runpy

import numpy as np
import pytest

from mimoblind import make_link, make_receiver
from mimoblind.duplex import refined as duplex_refined
from mimoblind.receiving import joint
from mimoblind.receiving.turbo import turbo
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic, run_trial
from support import ROOT

TABLE = runpy.run_path(str(ROOT / "benchmarks" / "front_end.py"))
CASES = [
    pytest.param(scheme, name, keys, id=f"{scheme}-{name}")
    for scheme in SCHEMES
    for name, keys in TABLE["DUPLEX_CONDITIONS" if scheme == "duplex" else "CONDITIONS"].items()
    if keys
]
PACKETS = 60


def decoded(link, pieces):
    receiver = make_receiver(link)
    packets = [packet for piece in pieces for packet in receiver.process(piece)] + receiver.flush()
    return [(packet.sample, packet.transmitter, packet.payload) for packet in packets], receiver.interferers


@pytest.mark.parametrize(("scheme", "name", "keys"), CASES)
def test_few_packets_are_lost(scheme, name, keys):
    link = make_link(scheme, **({"receive_antennas": 4} if (scheme, name) == ("correlative", "jammer") else {}))
    slots = PACKETS // len(link.senders) // 2
    runs = [run_trial(link, slots, seed=seed, snr=TABLE["SNRS"][scheme][0], **keys) for seed in (100, 101)]
    assert sum(run.lost for run in runs) <= (0.03 if scheme == "cooperative" else 0.05) * PACKETS
    assert not any(run.wrong for run in runs)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_packets_and_findings_do_not_depend_on_how_the_stream_is_cut(scheme):
    link = make_link(scheme)
    samples = Traffic(link, 4, seed=1, snr=22, tone=20, tone_frequency=47e3, impulses=30).samples()
    cuts = np.sort(np.random.default_rng(0).integers(0, samples.shape[1], 40))
    packets, findings = decoded(link, [samples])
    assert sum(payload is not None for *_, payload in packets) >= 3
    assert any(each.kind == "tone" and abs(each.frequency_hz - 47e3) < 1e3 for each in findings)
    assert decoded(link, np.hsplit(samples, cuts)) == (packets, findings)


@pytest.mark.parametrize(("scheme", "name", "keys"), CASES)
def test_interference_alone_gives_no_packet(scheme, name, keys):
    link = make_link(scheme)
    silent = (1,) if scheme == "duplex" else tuple(range(link.transmitters))  # a duplex node goes on sending
    packets, _ = decoded(link, [Traffic(link, 10, seed=2, silent=silent, **keys).samples()])
    assert not packets


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_shared_turbo_loop_rescues_weak_packets(scheme, monkeypatch):
    rescued = []

    def counted(*arguments):
        rescued.append(turbo(*arguments))
        return rescued[-1]

    monkeypatch.setattr(joint, "turbo", counted)
    monkeypatch.setattr(duplex_refined, "turbo", counted)
    link = make_link(scheme)
    receiver, traffic = make_receiver(link), Traffic(link, 2 * PACKETS, snr=TABLE["SNRS"][scheme][1] - 3)
    assert any(receiver.process(piece) and any(rescued) for piece in traffic.pieces())
