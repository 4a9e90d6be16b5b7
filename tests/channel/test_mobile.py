"""Doppler, delay profiles, drift, leakage and reflectors, measured at the channel's output against theory."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from mimoblind import InputError, make_link
from mimoblind.channel import Channel, channel_settings
from mimoblind.channel.profiles import PROFILES, profile_paths
from mimoblind.link import BURST_POWER
from mimoblind.studies.trials import Traffic
from support import noise

SINGLE = make_link("cooperative", transmitters=1, receive_antennas=1)
ARRAY = make_link("multicell", transmitters=1, receive_antennas=64)
DUPLEX = make_link("duplex", receive_antennas=2)
CLEAN = {"snr": 300, "offsets": 0, "delays": 0, "common_delay": 0}
EDGE = 200  # samples left out where a signal begins and ends


def through(link, sent, starts=(), cuts=(), **keys):
    channel, sent = Channel(link, **CLEAN | keys), np.atleast_2d(sent)
    edges = sorted({0, *cuts, sent.shape[1]})
    pieces = [
        channel.process(sent[:, first:stop], [start - first for start in starts if first <= start < stop])
        for first, stop in pairwise(edges)
    ]
    return np.hstack([*pieces, channel.flush()])


def frequency(samples):
    """Return the frequency from each sample to the next, in Hz at 1 MS/s."""
    return np.diff(np.unwrap(np.angle(samples.astype(complex)))) / (2 * np.pi) * 1e6


@pytest.fixture(scope="module")
def fading():
    """The gains of 64 antennas over 80 wavelengths, at 500 samples per wavelength."""
    return through(ARRAY, np.ones(40_000), doppler=2000)[:, EDGE:-EDGE]


def test_fading_has_the_autocorrelation_j0(fading):
    lags = np.arange(0, 1500, 50)
    measured = [np.mean(fading[:, lag : lag + 38_000 : 10] * fading[:, :38_000:10].conj()) for lag in lags]
    assert measured == pytest.approx(special.j0(2 * np.pi * lags / 500), abs=0.03)


def test_the_envelope_is_rayleigh_and_every_antenna_fades_by_itself(fading):
    assert stats.kstest(np.abs(fading[:, ::100]).ravel() ** 2, "expon").statistic < 0.015
    covariance = fading[:, ::20] @ fading[:, ::20].conj().T / fading[:, ::20].shape[1]
    assert np.diag(covariance).real == pytest.approx(1, abs=0.25)
    assert np.mean(np.abs(covariance[np.triu_indices(64, 1)]) ** 2) < 0.02


@pytest.mark.parametrize("level", [0.1, 0.3, 1, 1.5])
def test_the_level_crossing_rate_is_rices(fading, level):
    below = np.abs(fading) < level
    per_wavelength = np.mean(below[:, :-1] & ~below[:, 1:]) * 500
    assert per_wavelength == pytest.approx(np.sqrt(2 * np.pi) * level * np.exp(-(level**2)), rel=0.08)


def test_a_direct_path_only_turns_and_a_rician_one_keeps_its_k_factor():
    direct = through(ARRAY, np.ones(3000), doppler=2000, fading="none")[:, EDGE:-EDGE]
    assert np.abs(direct) == pytest.approx(1, abs=1e-3)
    shift = frequency(direct).mean()
    assert 0 < abs(shift) <= 2000 and frequency(direct) == pytest.approx(shift, abs=5)
    power = np.abs(through(ARRAY, np.ones(20_000), doppler=2000, fading="rician", rician_k=6)[:, EDGE:-EDGE]) ** 2
    k = 10**0.6
    assert (power.mean(), power.var()) == pytest.approx((1, (1 + 2 * k) / (1 + k) ** 2), rel=0.06)


def test_a_kept_channel_fades_through_the_bursts_and_through_a_change_of_speed():
    keys = {"doppler": 500, "redraw": False, "delay_spread": 1}
    whole = through(SINGLE, np.ones(6000), **keys)
    assert through(SINGLE, np.ones(6000), [1000, 2777], **keys) == pytest.approx(whole, abs=2e-3)

    channel = Channel(SINGLE, **CLEAN, doppler=500, redraw=False)
    first = channel.process(np.ones((1, 2000)))
    channel.update(doppler=0)
    gains = np.hstack([first, channel.process(np.ones((1, 2000))), channel.flush()])[0, EDGE:-EDGE]
    assert np.abs(np.diff(gains)).max() < 0.01 and np.std(gains[:1500]) > 0.1 and np.std(gains[-1500:]) < 1e-4


def responses(bursts, **keys):
    """Return the frequency responses of many draws at 512 frequencies, and the draws."""
    sent = np.zeros((1, 512 * bursts))
    sent[0, 32::512] = 1
    channel = Channel(ARRAY, **CLEAN | keys)
    heard = np.hstack([channel.process(sent, range(0, sent.shape[1], 512)), channel.flush()])
    return np.fft.fft(np.roll(heard.reshape(64, bursts, 512), -32, axis=2)), channel.draws


@pytest.mark.parametrize("spread", [0.5, 2])
def test_an_exponential_profile_has_its_frequency_correlation(spread):
    spectra, _ = responses(30, delay_spread=spread)
    band, shifts = np.arange(-64, 64), np.array([0, 4, 8, 16, 32, 64])
    measured = [abs(np.mean(spectra[..., band + shift] * spectra[..., band].conj())) for shift in shifts]
    assert measured == pytest.approx(1 / np.hypot(1, 2 * np.pi * shifts / 512 * 4 * spread), abs=0.035)


@pytest.mark.parametrize("profile", PROFILES)
def test_the_output_is_the_draw_and_has_the_rms_delay_spread(profile):
    spectra, draws = responses(8, delay_spread=1.5, profile=profile, powers=3)
    gains, delays = np.array([draw.gains[:, 0] for draw in draws]), draws[0].path_delays
    band = np.arange(-200, 200)
    expected = gains @ np.exp(-2j * np.pi * np.outer(delays, band) / 512)
    assert np.abs(spectra[..., band] - expected.transpose(1, 0, 2)).max() < 5e-3
    powers = np.mean(np.abs(gains) ** 2, axis=(0, 1))
    assert powers.sum() == pytest.approx(10**0.3, rel=0.05)
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(6, rel=0.05)


@given(st.floats(0.01, 9))
def test_an_exponential_profile_is_exact_dense_and_30_db_deep(spread):
    paths = profile_paths("exponential", spread, 4)
    assert paths.rms_delay == pytest.approx(4 * spread) and np.diff(paths.delays).max() <= 1 + 1e-9
    assert (paths.powers.sum(), paths.powers[-1] / paths.powers[0]) == pytest.approx((1, 1e-3))


@pytest.mark.parametrize(
    ("profile", "count", "k_db"),
    [("tdl-a", 23, None), ("tdl-b", 23, None), ("tdl-c", 24, None), ("tdl-d", 13, 13.3), ("tdl-e", 14, 22)],
)
def test_the_tdl_tables_have_unit_rms_and_their_k_factors(profile, count, k_db):
    paths = profile_paths(profile, 1, 1)
    assert len(paths.delays) == count and paths.rms_delay == pytest.approx(1, abs=0.007 if profile == "tdl-d" else 3e-4)
    k = 0 if k_db is None else 10 ** (k_db / 10)
    first = np.abs([draw.gains[:, 0, 0] for draw in responses(30, delay_spread=1, profile=profile)[1]]) ** 2
    assert paths.k_factor == pytest.approx(k)
    assert first.var() / first.mean() ** 2 == pytest.approx((1 + 2 * k) / (1 + k) ** 2, rel=0.15)


def test_a_tdl_line_of_sight_turns_at_seven_tenths_of_the_doppler():
    heard = through(SINGLE, np.ones(50_000), profile="tdl-e", delay_spread=0, doppler=1000)[0, EDGE:-EDGE]
    assert frequency(heard).mean() == pytest.approx(700, abs=5)


@pytest.mark.parametrize("keys", [{"doppler": 300}, {"delay_spread": 1}, {"delay_spread": 2, "doppler": 100}])
def test_combined_is_met_over_each_burst(keys):
    traffic = Traffic(make_link("cooperative", transmitters=1), 8, snr=300, combined=True, **keys)
    energy = np.sum(np.abs(traffic.samples()) ** 2, axis=0)
    starts = [draw.start for draw in traffic.channel.draws]
    length = starts[1] - starts[0] - traffic.gap
    powers = [energy[start - 100 : start + length + 100].sum() / length for start in starts]
    assert powers == pytest.approx([BURST_POWER] * 8, rel=0.1)


@pytest.mark.parametrize(("redraw", "second"), [(True, 500), (False, 1500)])
def test_the_carrier_drifts_from_each_draw_on(redraw, second):
    channel = Channel(SINGLE, **CLEAN | {"offsets": 500, "carrier_drift": "100 kHz/s", "redraw": redraw})
    heard = np.hstack([channel.process(np.ones((1, 20_000)), [0, 10_000]), channel.flush()])[0]
    assert [draw.offsets[0] for draw in channel.draws] == pytest.approx([500, second])
    for start, offset in ((0, 500), (10_000, second)):
        time = np.arange(EDGE, 10_000 - EDGE)
        line = np.polyfit(time[:-1] / 1e6, frequency(heard[start + time]), 1)
        assert line == pytest.approx([1e5, offset], rel=1e-3)


def test_leakage_is_a_carrier_at_each_transmitters_offset_through_its_channel():
    keys = {"tx_leakage": [-20, -30], "offsets": [2000, -5000], "gains": [[1, 2j], [0.5, 0]]}
    heard = through(make_link("cooperative"), np.zeros((2, 1400)), **keys)[:, EDGE:-EDGE]
    lines = np.abs(np.fft.fft(heard) / 1000)[:, [2, -5]] ** 2 / BURST_POWER
    assert lines == pytest.approx(np.array([[1e-2, 4e-3], [0.25e-2, 0]]), abs=1e-6)


def test_a_duplex_nodes_own_echo_neither_fades_nor_drifts():
    keys = {"doppler": 1000, "carrier_drift": 1e6, "delay_spread": 1}
    own, remote = (through(DUPLEX, np.outer(rows, np.ones(3000)), **keys)[:, EDGE:-EDGE] for rows in ([1, 0], [0, 1]))
    assert np.std(own, axis=1).max() < 1e-4 * np.abs(own).mean() and np.std(np.abs(remote), axis=1).min() > 0.1


def test_a_reflector_turns_the_distorted_own_signal_at_its_level():
    sent = np.vstack([0.25 * noise(np.random.default_rng(0), 5000), np.zeros(5000)])
    keys = {"snr": 22, "redraw": False, "powers": 0, "gains": np.ones((2, 2, 1)), "path_powers": ()}
    radiated = through(DUPLEX, sent, **keys | {"snr": 300})
    moving = {"reflector": 35, "reflector_delay": 3}
    echo = through(DUPLEX, sent, [0, 2500], **keys | moving) - through(DUPLEX, sent, [0, 2500], **keys)
    gains = echo[:, 3:] / radiated[:, :-3] * np.exp(-2j * np.pi * 100e-6 * np.arange(3, 5000))
    assert np.abs(gains) == pytest.approx(10 ** ((35 - 22) / 20), rel=1e-2)
    assert np.abs(np.angle(gains / gains[:, :1])).max() < 1e-2


@settings(max_examples=15)
@given(
    link=st.sampled_from([make_link("cooperative"), make_link("matrix"), DUPLEX]),
    cuts=st.lists(st.integers(0, 3000), max_size=5),
    keys=st.fixed_dictionaries(
        {
            "doppler": st.sampled_from([0, 3, 300, 1e4]),
            "delay_spread": st.floats(0, 3),
            "profile": st.sampled_from(PROFILES),
            "fading": st.sampled_from(["rayleigh", "rician", "none"]),
            "carrier_drift": st.floats(-1e6, 1e6),
            "tx_leakage": st.sampled_from([(), -20]),
            "max_clock_error": st.sampled_from([0, 100]),
            "redraw": st.booleans(),
            "combined": st.booleans(),
            "seed": st.integers(0, 99),
        }
    ),
)
def test_cuts_change_nothing(link, cuts, keys):
    sent = 0.25 * noise(np.random.default_rng(0), link.transmitters * link.transmit_antennas, 3000)
    sent[:, 1200:1500] = 0
    keys = keys | {"snr": 30, "offsets": 700, "delays": 2.3} | ({"reflector": 30} if link is DUPLEX else {})
    whole = through(link, sent, [10, 1500], **keys)
    assert np.abs(through(link, sent, [10, 1500], cuts, **keys) - whole).max() < 2e-4 * np.abs(whole).max()


def test_movement_and_profiles_leave_the_other_draws_of_a_seed_alone():
    def draws(**keys):
        channel = Channel(make_link("cooperative"), seed=3, **keys)
        channel.process(np.zeros((2, 30)), [0, 10, 20])
        return channel.draws

    for still, moving, spread in zip(draws(), draws(doppler=100), draws(delay_spread=1), strict=True):
        assert moving.gains == pytest.approx(still.gains, abs=1e-5)
        assert (spread.offsets == still.offsets).all() and (spread.delays == still.delays).all()


def test_a_slider_swaps_a_links_typical_paths_for_a_profile_and_back():
    channel = Channel(DUPLEX)
    for keys in ({}, {"delay_spread": 1, "doppler": 50}, {"delay_spread": 2}, {"delay_spread": 0}):
        channel.update(**keys)
        channel.process(np.ones((2, 10)), [0])
    assert [len(draw.path_delays) for draw in channel.draws] == [4, 30, 58, 4]
    listed = Channel(SINGLE, path_delays=(0, 2))
    with pytest.raises(InputError, match="cannot go with path_delays"):
        listed.update(delay_spread=1)
    assert listed.settings.delay_spread == 0 and channel_settings(DUPLEX, delay_spread="0").paths == 4


@pytest.mark.parametrize(
    ("link", "keys", "message"),
    [
        (SINGLE, {"profile": "TDL-A"}, "300 ns rms is 0.075"),
        (SINGLE, {"profile": "tdl-f", "delay_spread": 1}, "Use one of: exponential, tdl-a"),
        (SINGLE, {"delay_spread": 1, "path_powers": [0, -3]}, "cannot go with path_powers"),
        (SINGLE, {"delay_spread": 1, "gains": [[1]]}, "cannot go with gains"),
        (SINGLE, {"delay_spread": 20, "profile": "tdl-e"}, "at most 12 symbols"),
        (SINGLE, {"doppler": 1, "gains": [[1]]}, "applied as they are"),
        (SINGLE, {"doppler": 2e4}, "within 10000 Hz"),
        (SINGLE, {"carrier_drift": [1, 2]}, "each of the 1 transmitters"),
        (SINGLE, {"reflector": 35}, "Use a duplex link"),
        (DUPLEX, {"reflector": 35, "reflector_doppler": [1, 2]}, "each of the 1 levels"),
    ],
)
def test_impossible_keys_are_refused_with_a_remedy(link, keys, message):
    with pytest.raises(InputError, match=message):
        Channel(link, **keys)
