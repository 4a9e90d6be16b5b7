"""A method from outside, on each of the five schemes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import mimoblind
from mimoblind import ChannelEstimate, PluginError, cooperative, correlative, duplex, make_link, matrix, multicell
from mimoblind.link_differences import shared_differences
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic, run_trial
from support import noise, receive

PLUGIN = Path(__file__).with_name("one_per_scheme.py")
KEYS = {"correlative": {"receive_antennas": 3}, "matrix": {"transmitters": 2, "receive_antennas": 4}}


@pytest.fixture(autouse=True)
def loaded():
    mimoblind.load_plugin(PLUGIN)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_receiver_decodes_with_the_channel_that_the_method_returns(scheme):
    link = make_link(scheme, **KEYS.get(scheme, {}))
    traffic = Traffic(link, 1, seed=2)
    samples, good = traffic.samples(), {}
    for method in ("mine_once", "blind_guess", "nothing"):
        good[method] = sum(map(traffic.is_correct, receive(link.replace(method=method), samples)))
    assert good["mine_once"] == len(link.senders) > good["blind_guess"] and good["nothing"] == 0


@pytest.mark.parametrize(
    ("scheme", "channel"),
    [
        ("cooperative", {"snr": 12, "delay_spread": 1.5}),
        ("correlative", {"snr": -2}),
        ("matrix", {"snr": 15, "doppler": 200}),
        ("multicell", {"snr": 8, "delay_spread": 1.0}),
        ("duplex", {"snr": 20, "doppler": 100}),
    ],
)
def test_the_turbo_loop_saves_packets_that_one_pass_loses(scheme, channel):
    link = make_link(scheme, sounding=False, **KEYS.get(scheme, {}))
    link = link.replace(transmitters=1) if scheme == "correlative" else link  # which is quicker
    once, turbo = (run_trial(link.replace(method=name), 3, seed=1, **channel) for name in ("mine_once", "mine"))
    assert turbo.delivered > once.delivered and not turbo.wrong


def test_the_functions_on_arrays_take_its_name():
    random = np.random.default_rng(0)

    def qpsk(*shape):
        return np.exp(0.5j * np.pi * (random.integers(4, size=shape) + 0.5))

    def likeness(one, other):
        return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)

    channel, known, data = noise(random, 8, 2), qpsk(2, 64), qpsk(2, 600)
    heard = channel @ known + 0.01 * noise(random, 8, 64)
    found = cooperative.estimate(np.pad(heard, ((0, 0), (5, 5))), known, method="mine")
    assert np.allclose(found.channel, channel, atol=0.2) and np.allclose(found.delay, 5, atol=0.1)

    received = channel @ data + 0.01 * noise(random, 8, 600)
    assert np.allclose(multicell.estimate(received, heard, known, constellation="qpsk", method="mine").symbols, data)

    matrices = matrix.modulation_matrices(600, 2)
    received = channel @ (matrices[:, :, 0].T * data[0]) + 0.01 * noise(random, 8, 600)
    found = matrix.demodulate(received, matrices, method="mine")
    assert found.converged and likeness(found.symbols, data[0]) > 0.999
    assert np.mean(np.abs(found.symbols) ** 2) == pytest.approx(1, abs=0.02)

    received = channel @ [correlative.colour(data[user], user, 2, 4)[:600] for user in range(2)]
    found = correlative.identify(received + 0.01 * noise(random, 8, 600), users=2, lag=4, taps=2, method="mine")
    assert found.ok.all() and min(map(likeness, found.symbols[:, 20:-20], data[:, 20:-20])) > 0.999

    link = make_link("duplex", method="mine")
    traffic = Traffic(link, 1, gap=100, seed=2)
    bits = mimoblind.make_transmitter(link, 1).coded_bits(traffic.payload(1, 0))
    assert np.mean((duplex.estimate(*traffic.samples(), link).llrs < 0) != bits) < 0.02


@pytest.mark.parametrize(("scheme", "start"), [("duplex", "refined"), ("duplex", "subspace"), ("multicell", "pilot")])
def test_a_built_in_method_serves_as_a_start(scheme, start):
    built_in = mimoblind.find_method(scheme, start)
    mimoblind.register_method(scheme, "borrowed", built_in, turbo=False, burst=built_in.burst)
    keys = {"min_symbols": 200} if start == "subspace" else {}
    assert run_trial(make_link(scheme, method="borrowed", sounding=False, **keys), 1, seed=2).lost == 0


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda heard: 1 / 0, r"ZeroDivisionError at .*test_methods.py, line \d+: division by zero"),
        (lambda heard: np.ones((2, 2)), "returned ndarray, not mimoblind.ChannelEstimate"),
        (lambda heard: ChannelEstimate(np.ones((2, 3))), r"shape \(2, 3\), where .* \(2 antennas, 2 transmitters\)"),
        (lambda heard: ChannelEstimate(np.full((2, 2), np.nan)), "NaN"),
        (lambda heard: ChannelEstimate([["a"]]), "no array of complex values"),
        (lambda heard: ChannelEstimate(np.ones((2, 2))), "no delay"),
        (lambda heard: ChannelEstimate(np.ones((2, 2)), [800, 0], [0, 0]), "the unit is cycles per column"),
    ],
)
def test_a_method_that_goes_wrong_is_named_with_its_fault(estimator, message):
    mimoblind.register_method("cooperative", "faulty", estimator)
    with pytest.raises(PluginError, match=f"method 'faulty' of .*{message}"):
        run_trial(make_link("cooperative", method="faulty"), 1)


def test_a_delay_beyond_the_search_counts_as_not_heard():
    far = ChannelEstimate(np.ones((2, 2)), [0.4, 0], [1e9, -1e9], [True, True])
    mimoblind.register_method("cooperative", "far", lambda heard: far)
    assert run_trial(make_link("cooperative", method="far"), 1).packets == []


def test_a_duplex_plugin_decodes_the_default_burst():
    default = make_link("duplex").to_dict()
    assert not shared_differences(default, default | {"method": "mine"})
    assert shared_differences(default | {"method": "mine"}, default | {"method": "subspace"})
    mimoblind.register_method("duplex", "long", print, burst="subspace")
    paper = make_link("duplex", method="subspace")
    assert not shared_differences(paper.to_dict(), paper.replace(method="long").to_dict())
    assert paper.replace(method="long").fewest_symbols == paper.fewest_symbols
    with pytest.raises(PluginError, match="no burst 'subspace'"):
        mimoblind.register_method("matrix", "long", print, burst="subspace")


def test_a_scheme_derived_from_a_built_in_one_keeps_its_methods():
    @dataclass(frozen=True, kw_only=True)
    class Variant(cooperative.Link):
        scheme = "variant"

    mimoblind.register_scheme("variant", Variant, cooperative.Transmitter, cooperative.Receiver)
    assert run_trial(make_link("variant", method="mine"), 1).delivered == 1
