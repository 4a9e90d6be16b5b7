import itertools

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from mimoblind import InputError
from mimoblind.correlative import closed_form, colour, identify, separate, trellis
from mimoblind.correlative.coding import signature
from mimoblind.phy.constellations import constellation
from mimoblind.studies.correlative_models import channel_error, gsm_channel, radio_channel, simulate, symbol_errors
from support import noise

quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)


def gsm_block(seed, time=1000, snr=20, **options):
    random = np.random.default_rng(seed)
    return simulate(random, gsm_channel(random), time, snr, 5, **options)


def excess_db(errors, blocks):
    return 10 * np.log10(np.mean(errors) / np.mean([block.bound for block in blocks]))


@pytest.mark.parametrize(
    ("method", "time", "snr", "trials"),
    [("closed_form", 1000, 20, 30), ("refined", 200, 20, 60), ("refined", 1000, 10, 15)],
)
def test_the_gsm_case_reaches_the_known_symbol_bound(method, time, snr, trials):
    blocks = [gsm_block(seed, time, snr) for seed in range(trials)]
    found = [identify(block.received, 3, 5, 5, block.noise_var, "bpsk", method=method) for block in blocks]
    errors = [channel_error(result.channel, block.channel) for result, block in zip(found, blocks, strict=True)]
    assert -0.3 < excess_db(errors, blocks) < 0.5
    assert all(result.ok.all() for result in found)


@quick
@given(lengths=st.lists(st.integers(1, 5), min_size=1, max_size=5), spare=st.integers(0, 3))
def test_with_exact_statistics_the_closed_form_is_exact(lengths, spare):
    users, lag, random = len(lengths), max(lengths) + spare, np.random.default_rng(lengths)
    channels = [noise(random, sum(lengths) + 2, length) for length in lengths]
    exact = np.zeros((lag + 2, sum(lengths) + 2, sum(lengths) + 2), dtype=complex)
    for (user, taps), delay in itertools.product(enumerate(channels), range(lag + 2)):
        eta, size = np.exp(2j * np.pi * user / users) / 2, taps.shape[1]
        symbols = np.eye(size, k=-delay) + eta * np.eye(size, k=lag - delay) + eta.conj() * np.eye(size, k=-lag - delay)
        exact[delay] += taps @ symbols @ taps.conj().T
    found = closed_form.channel_from_correlations(exact, users, lag, sum(lengths))
    assert [taps.shape[1] for taps in found] == lengths
    assert max(channel_error(ours[None], true[None]) for ours, true in zip(found, channels, strict=True)) < 1e-20


@quick
@given(users=st.integers(1, 8), lag=st.integers(1, 3), name=st.sampled_from(["bpsk", "qpsk"]), seed=st.integers(0, 99))
def test_the_trellis_agrees_with_trying_every_sequence(users, lag, name, seed):
    random, points, user = np.random.default_rng(seed), constellation(name).points, seed % users
    every = np.array(list(itertools.product(points, repeat=5)))
    taps = np.r_[1, np.zeros(lag - 1), np.exp(2j * np.pi * user / users)] / np.sqrt(2)
    sent = scipy.signal.lfilter(taps, 1, np.pad(every, ((0, 0), (0, lag))))
    assert colour(every[seed % 32], user, users, lag) == pytest.approx(sent[seed % 32])
    y = 0.7 * sent[seed % 32] + 0.3 * noise(random, 5 + lag)
    distance = np.sum(np.abs(y - sent) ** 2, axis=1)
    weights = np.exp(-distance / 0.5) / np.exp(-distance / 0.5).sum()
    g = signature(user, users)
    assert np.array_equal(trellis.mlse(y, g, lag, points, terminated=True), every[distance.argmin()])
    belief = trellis.infer(y, 0.5, g, lag, points, terminated=True)
    assert belief.coloured == pytest.approx(weights @ sent, abs=1e-4)
    assert belief.variances.mean() == pytest.approx(np.mean(weights @ np.abs(sent - weights @ sent) ** 2), abs=1e-4)


@pytest.mark.parametrize(("method", "criterion"), [("refined", "mdl"), ("closed_form", "mdl"), ("closed_form", "aic")])
def test_lengths_noise_and_offsets_are_estimated(method, criterion):
    random = np.random.default_rng(1)
    channel = noise(random, 3, 16, 5) * (np.arange(5) < np.array([2, 5, 3])[:, None, None])
    block = simulate(random, channel, 2000, 20, 7, "qpsk", max_offset=0.004)
    found = identify(1e-9 * block.received, 3, 7, max_offset=0.004, method=method, criterion=criterion)
    assert found.lengths.tolist() == [2, 5, 3] and found.ok.all()
    assert channel_error(1e9 * found.channel, channel) < 2 * block.bound
    assert found.offset == pytest.approx(block.offset, abs=1e-5)
    assert 1e18 * found.noise_var == pytest.approx(block.noise_var, rel=0.1)
    assert not symbol_errors(found.symbols, block.symbols, reach=0).any()


@pytest.mark.parametrize("method", ["refined", "closed_form"])
def test_known_coloured_noise_is_allowed_for(method):
    random = np.random.default_rng(2)
    block = simulate(random, noise(random, 2, 12, 3), 3000, 200, 4)
    now = np.hstack([0.1 * np.eye(12), 4 * noise(random, 12, 2)])  # two strong interferers
    before, white = 0.7j * now, noise(random, 14, 3001)
    received = block.received + now @ white[:, 1:] + before @ white[:, :-1]
    correlations = [now @ now.conj().T + before @ before.conj().T, before @ now.conj().T]
    found = identify(received, 2, 4, 3, correlations, "bpsk", method=method)
    assert found.ok.all() and not symbol_errors(found.symbols, block.symbols, reach=0).any()
    assert channel_error(found.channel, block.channel) < 0.03


@pytest.mark.parametrize(("modulation", "paths"), [("bpsk", 1), ("qpsk", 1), ("qpsk", 3)])
def test_two_antennas_suffice_with_band_limited_pulses_and_offsets(modulation, paths):
    random = np.random.default_rng(3)
    channels = [radio_channel(random, taps=10, paths=paths) for _ in range(12)]
    blocks = [simulate(random, channel, 1000, 20, 10, modulation, max_offset=0.004) for channel in channels]
    found = [identify(block.received, 2, 10, constellation=modulation, taps=10, max_offset=0.004) for block in blocks]
    pairs = list(zip(found, blocks, strict=True))
    assert excess_db([channel_error(result.channel, block.channel, reach=3) for result, block in pairs], blocks) < 1.5
    known = [separate(b.received, b.channel, 10, b.noise_var, modulation, b.offset).symbols for b in blocks]
    for (result, block), best in zip(pairs, known, strict=True):  # as few errors as with the channel known
        assert np.all(symbol_errors(result.symbols, block.symbols) < symbol_errors(best, block.symbols) + 0.015)


@pytest.mark.parametrize("method", ["refined", "closed_form"])
def test_a_known_channel_separates_the_users_with_no_rotation(method):
    block = gsm_block(4, 400, modulation="qpsk", max_offset=0.002)
    found = separate(block.received, block.channel, 5, block.noise_var, "qpsk", block.offset, method)
    assert found.symbols[:, 10:-10] == pytest.approx(block.symbols[:, 10:-10])


@pytest.mark.parametrize("method", ["refined", "closed_form"])
def test_failures_are_flagged(method):
    random = np.random.default_rng(5)
    tone = np.outer(noise(random, 8), np.exp(0.3j * np.arange(300)))
    for received in (noise(random, 8, 300), np.zeros((8, 300)), tone, np.ones((8, 300)) + 0.01 * noise(random, 8, 300)):
        assert not identify(received, 2, 4, 3, max_offset=0.01, method=method).ok.any()
    absent = simulate(random, gsm_channel(random) * np.array([1, 0, 1])[:, None, None], 1000, 20, 5)
    assert identify(absent.received, 3, 5, 5, constellation="bpsk", method=method).ok.tolist() == [True, False, True]
    for seed in range(6):
        block = gsm_block(seed, 200, 4 * seed - 8)
        found = identify(block.received, 3, 5, 5, block.noise_var, "bpsk", method=method)
        assert np.all(symbol_errors(found.symbols, block.symbols, reach=5)[found.ok] < 0.06)


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        ((24, 500), {"lag": 4}, "lag >= taps"),
        ((3, 500), {}, "outputs > users"),
        ((15, 500), {"method": "closed_form"}, r"outputs > users \* taps"),
        ((24, 500), {"method": "closed_form", "max_offset": 0.04}, "signature"),
        ((500, 24), {}, "too short"),
        ((24, 500), {"users": 2.5}, "whole number"),
        ((24, 500), {"noise_var": -1}, "noise_var"),
        ((24, 500), {"noise_var": np.zeros((24, 24))}, "positive definite"),
        ((24, 500), {"constellation": "16qam"}, "bpsk, qpsk"),
        ((24, 500), {"max_offset": float("nan")}, "max_offset"),
    ],
)
def test_what_cannot_be_identified_is_refused(shape, keys, message):
    with pytest.raises(InputError, match=message):
        identify(np.ones(shape), **{"users": 3, "lag": 5, "taps": 5} | keys)
