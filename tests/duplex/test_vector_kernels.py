"""The loops that work on vectors, against plain NumPy."""

import numba
import numpy as np
import pytest

from mimoblind import make_link
from mimoblind.duplex import detector, tracking
from mimoblind.duplex.ofdm import layout
from mimoblind.duplex.pilot_scores import pilot_scores, pilot_tables
from mimoblind.duplex.products import make_products
from mimoblind.duplex.regression import split
from mimoblind.duplex.terms import HALF_REACH, half_sample_later
from support import noise


@pytest.mark.parametrize("count", [1, 30, 203])
def test_the_products_are_those_of_a_mixer_and_an_amplifier(count):
    x = noise(np.random.default_rng(count), count)
    made, power = make_products(split(x[None])[0])[:, :count], abs(x) ** 2
    third = x * (power - 2)
    memoryless = [x, x.conj(), third, third.conj(), x * (power**2 - 6 * power + 6), x**3, x**2, x.conj() ** 2, power]
    assert np.allclose(made[:-1], memoryless, rtol=1e-5, atol=1e-4)
    between = half_sample_later(x)
    later, inner = half_sample_later(between * (abs(between) ** 2 - 2)), slice(2 * HALF_REACH, -2 * HALF_REACH)
    assert np.allclose(made[-1][inner], np.roll(later, 1)[inner], atol=1e-4)


@pytest.mark.parametrize(
    "keys", [{}, {"modulation": "16qam"}, {"precoder": "paired"}, {"transmit_antennas": 2, "receive_antennas": 2}]
)
def test_the_detector_agrees_with_a_search_over_all_labels(keys):
    random, link = np.random.default_rng(0), make_link("duplex", packet_size=16, **keys)
    burst, antennas = layout(link, 1), link.receive_antennas
    spectra = noise(random, antennas, burst.symbols, link.carriers)
    response, prior = noise(random, antennas, burst.antennas, link.carriers), random.normal(size=burst.capacity)
    labels, llrs = detector.detect(burst, spectra, response, np.full(burst.symbols - 1, 0.5), prior)

    expected = np.einsum("mqjg,lqj->lmjg", response.reshape(antennas, burst.antennas, -1, burst.groups), burst.points)
    heard = spectra[:, 1:].reshape(antennas, burst.symbols - 1, -1, burst.groups).swapaxes(0, 1)
    prior = prior.reshape(-1, burst.groups, burst.label_bits)
    costs = 2 * (abs(heard[:, None] - expected) ** 2).sum(axis=(2, 3)).swapaxes(1, 2) + prior @ burst.point_bits
    posterior = [costs[..., bit == 1].min(axis=2) - costs[..., bit == 0].min(axis=2) for bit in burst.point_bits]
    assert np.array_equal(labels, costs.argmin(axis=2))
    assert np.allclose(llrs, (np.stack(posterior, axis=2) - prior).ravel(), atol=1e-3)


@pytest.mark.parametrize("first", [-40, 0, 150])
def test_a_rotation_runs_straight_between_its_knots_and_gives_zeros_beyond_the_samples(first):
    samples, knots, angles = (
        noise(np.random.default_rng(0), 2, 300),
        np.array([0, 3, 90, 200]),
        np.array([9.0, 7, 0, 5]),
    )
    expected = np.pad(samples, ((0, 0), (100, 100)))[:, 100 + first :][:, :200]
    turned = expected * np.exp(1j * np.interp(np.arange(200), knots, angles))
    assert np.allclose(tracking.rotated(samples, first, 200, knots, angles), turned, atol=1e-4)


@pytest.mark.parametrize("steps", [0, 1, 3, 8])
def test_a_pilot_in_segments_scores_within_a_tenth_of_a_decibel_at_every_offset(steps):
    pilot = layout(make_link("duplex"), 1).pilot_samples
    pilot, offsets = pilot / np.linalg.norm(pilot), np.arange(-steps, steps + 1) / 128
    score = numba.njit(lambda heard, tables: pilot_scores(heard, tables, 0, 70)[0])
    for row, offset in enumerate(offsets):
        heard = np.pad(pilot, ((0, 0), (41, 100))) * np.exp(2j * np.pi * offset * np.arange(141 + pilot.shape[1]))
        shares = score(heard, pilot_tables(pilot, offsets))
        assert np.unravel_index(shares.argmax(), shares.shape) == (row, 41)
        assert -0.1 < 10 * np.log10(shares.max()) < 1e-4  # all of the energy is pilot
