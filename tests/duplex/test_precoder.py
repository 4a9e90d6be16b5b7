import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError
from mimoblind.duplex import Precoder
from mimoblind.duplex.precoder import PRESETS
from mimoblind.link import MODULATIONS
from mimoblind.phy.constellations import constellation


@given(st.sampled_from(PRESETS), st.sampled_from(MODULATIONS), st.integers(0, 1000))
def test_every_preset_has_unit_power_and_can_be_undone(name, modulation, seed):
    precoder = Precoder.preset(name, modulation)
    symbols = np.random.default_rng(seed).choice(constellation(modulation).points, 64)
    assert precoder.power == pytest.approx(1)
    assert precoder.suits_subspace == (name != "none" or modulation == "bpsk")
    assert precoder.decode(precoder.encode(symbols) + 0.02j) == pytest.approx(symbols)


@pytest.mark.parametrize(("modulation", "levels"), [("qpsk", 4), ("16qam", 16)])
def test_the_real_preset_costs_what_pam_does_against_qam(modulation, levels):
    ratio = (12 / (levels**2 - 1)) / (6 / (levels - 1))
    assert Precoder.preset("real", modulation).distance_db == pytest.approx(10 * np.log10(ratio))


def test_the_other_costs_are_those_documented():
    costs = [
        Precoder.preset(*case).distance_db for case in [("real", "8psk"), ("paired", "qpsk"), ("repeated", "qpsk")]
    ]
    assert costs == pytest.approx([-8.9, -4.0, 3.0], abs=0.06)


def test_given_matrices_are_applied_as_they_are():
    p, q, x = np.array([[1, 2j], [0, 1]]), np.array([[0, 0.1], [0.3, 0]]), np.array([1 + 1j, -1 + 1j])
    assert Precoder(p, q).encode(x) == pytest.approx(p @ x + q @ x.conj())


@pytest.mark.parametrize(
    ("p", "q", "cause"),
    [
        (0.5, 0.5, "cannot be inverted"),
        (0, 0, "cannot be inverted"),
        (np.eye(2), 1, "same shape"),
        (np.eye(7), np.eye(7), "too large"),
        (np.nan, 0, "NaN"),
    ],
)
def test_bad_matrices_are_refused(p, q, cause):
    with pytest.raises(InputError, match=cause):
        Precoder(p, q)
