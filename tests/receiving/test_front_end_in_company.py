"""The front end's steps must not take one impairment for another."""

from unittest import mock

import numpy as np
import pytest

from mimoblind import make_link
from mimoblind.receiving.front_end import Conditioner
from mimoblind.receiving.front_end.band import Band
from mimoblind.receiving.front_end.tones import Excision
from mimoblind.receiving.levelling import level
from mimoblind.studies.trials import Traffic
from support import noise

LINK = make_link("correlative")


def conditioned(samples):
    conditioner = Conditioner.for_link(LINK)
    return np.hstack([conditioner.process(samples).samples, conditioner.flush().samples]), conditioner.interferers


def test_a_neighbour_and_its_image_are_no_jammer():
    samples = Traffic(LINK, 20, seed=1, delay_spread=1, neighbour=40, iq_gain=0.5, iq_phase=3).samples()
    assert {each.kind for each in conditioned(samples)[1]} - {"impulses"} == {"neighbour"}


def test_dc_does_not_step_where_a_faint_tone_beside_it_is_excised():
    samples = Traffic(LINK, 6, gap=5000, silent=1, fading="none", offsets=600, tx_leakage=-15, dc=1).samples()
    output, found = conditioned(samples)
    assert [each.kind for each in found] == ["tone"]
    changes = (output - samples)[:, 10_000:50_000].reshape(2, -1, 250).mean(axis=2)
    assert np.abs(changes).max() < 0.15


def test_a_tones_phase_noise_is_followed_better_than_by_a_line_per_block():
    random, time, wander = np.random.default_rng(0), np.arange(60_000), 2 * np.pi * 0.5e-6
    tone = 100 * np.exp(1j * (0.3 * time + np.cumsum(random.standard_normal(len(time))) * wander**0.5))
    floor = noise(random, 2, len(time))
    left = conditioned(floor + tone * np.array([[1], [1j]]))[0] - floor
    # A line through n steps of a random walk leaves n / 15 of a step's variance.
    assert np.mean(np.abs(left[:, 4000:-4000]) ** 2) < 0.1 * 100**2 * wander * 1536 / 15


@pytest.mark.parametrize("seed", range(5))
def test_fading_is_not_levelled_but_a_gain_step_is(seed):
    samples, time = noise(np.random.default_rng(seed), 8, 5000), np.linspace(0, 1, 5000)
    faded, stepped = (samples * gain for gain in (1 + 0.6 * np.cos(2 * np.pi * time), np.where(time < 0.3, 2, 1)))
    assert level(faded.astype(np.complex64), slice(0, 5000), 4, None) is None
    levelled = level(stepped.astype(np.complex64), slice(0, 5000), 4, None)
    assert np.std(levelled.samples[:, :1400]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("is_same_air", [True, False])
def test_an_earlier_excision_spares_the_search_unless_a_tone_is_left(is_same_air):
    band, time, floor = Band(0.3, 0, 0.25), np.arange(1536), noise(np.random.default_rng(2), 2, 1536) + 3
    strong, faint = 30 * np.exp(0.3j * time) * np.array([[1], [1j]]), 2 * np.exp(-0.5j * time)
    with_impulse = floor + strong + faint * is_same_air + 30 * (time == 700)
    earlier = Excision(band, with_impulse, floor[:, :0])
    with mock.patch.object(Excision, "_search", autospec=True, side_effect=Excision._search) as search:
        left = Excision(band, floor + strong + faint, floor[:, :0], earlier)
    assert search.called != is_same_air
    assert [2 * np.pi * tone.frequency for tone in left.sightings] == pytest.approx([0.3, -0.5], abs=1e-3)
    # Least squares errs by one sample's noise for each coefficient: DC, and two for each tone.
    assert np.mean(np.abs(left.samples - floor) ** 2) < 2 * 5 / 1536
