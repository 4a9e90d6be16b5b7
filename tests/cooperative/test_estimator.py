import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError, cooperative
from mimoblind.cooperative.estimator import Estimator
from mimoblind.cooperative.grid import Grid
from mimoblind.cooperative.near_grid import NearGrid
from mimoblind.phy.sequences import gold_code
from mimoblind.studies.cooperative_bounds import MAX_OFFSET, draw_training
from support import noise, real_data


def offset_errors(snr_db, spread_db=0, method="joint", trials=100):
    """Return the RMS of the offset's error, of its bound, and of its error bar."""
    random, squares = np.random.default_rng(5), []
    for _ in range(trials):
        truth = draw_training(random, 4, 4, snr_db, spread_db)
        found = cooperative.estimate(truth.received, truth.waveforms, MAX_OFFSET, method)
        squares.append([(found.offset - truth.offset) ** 2, truth.offset_bound, found.offset_std**2])
    return np.sqrt(np.mean(squares, axis=(0, 2)))


@pytest.mark.parametrize(("snr_db", "spread_db"), [(0, 0), (10, 0), (20, 0), (20, 20)])
def test_the_offset_error_meets_the_cramer_rao_bound(snr_db, spread_db):
    error, bound, error_bar = offset_errors(snr_db, spread_db)
    assert 0.85 < error / bound < 1.25
    assert error_bar == pytest.approx(bound, rel=0.1)


def test_each_method_improves_on_the_one_before():
    correlation, gsic, joint = (offset_errors(20, 0, method, 20)[0] for method in ("correlation", "gsic", "joint"))
    assert correlation > 1.2 * gsic > 3 * joint


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 4), st.sampled_from([1e-12, 1.0, 1e9]))
def test_without_noise_everything_is_recovered_at_any_scale(seed, sensors, antennas, scale):
    truth = draw_training(np.random.default_rng(seed), sensors, antennas, 100)
    found = cooperative.estimate(scale * truth.received, truth.waveforms, MAX_OFFSET)
    assert found.detected.all()
    assert found.offset == pytest.approx(truth.offset, abs=1e-5)
    assert found.delay == pytest.approx(truth.delay, abs=0.02)
    assert found.channel / scale == pytest.approx(truth.channel, abs=0.01)


def test_absent_waveforms_are_detected_no_more_often_than_asked():
    random = np.random.default_rng(1)
    waveforms = draw_training(random, 2, 2, 0).waveforms
    heard = [
        cooperative.estimate(noise(random, 2, 400), waveforms, 0.01, false_alarm=0.05).detected for _ in range(200)
    ]
    assert np.mean(heard) < 0.05


def test_gps_satellites_are_found_in_an_off_air_capture():
    received = np.fromfile(real_data("gnss-gold/cttc_l1_4msps_4ms.cf32"), np.complex64)
    register_delays = [859, 513, 861, 5]  # of PRN 29, 25, 31 and the absent PRN 1
    chips = np.arange(12_000) * 1023 // 4000 % 1023
    waveforms = [gold_code(1023, delay)[chips] for delay in register_delays]
    found = cooperative.estimate(received, waveforms, max_offset=15e3 / 4e6)
    assert found.detected.tolist() == [True, True, True, False]
    assert found.offset[:3] * 4e6 == pytest.approx([9700, 9000, 11800], abs=200)
    assert found.delay[:3] == pytest.approx([3705, 686, 1949], abs=1.5)


@pytest.mark.parametrize(
    ("received", "keys", "message"),
    [
        (np.ones((100, 2)), {}, "longer than received"),
        (np.full((2, 100), np.nan), {}, "NaN"),
        (np.ones((2, 100)), {"method": "best"}, "joint, gsic, correlation"),
        (np.ones((2, 100)), {"max_offset": 1e3}, "cycles per sample"),
    ],
)
def test_bad_arguments_are_refused(received, keys, message):
    with pytest.raises(InputError, match=message):
        cooperative.estimate(received, np.ones((1, 50)), **keys)


@given(st.integers(0, 1000), st.sampled_from([1, 2]), st.sampled_from([0, 0.01, 0.03]))
def test_both_grids_find_the_same_peak(seed, step, max_offset):
    random, offsets = np.random.default_rng(seed), np.linspace(-max_offset, max_offset, 1 + round(800 * max_offset))
    waveforms, delay, offset = noise(random, 3, 200), step * random.integers(30), random.choice(offsets)
    received, turning = noise(random, 2, 260), np.exp(2j * np.pi * offset * np.arange(200))
    received[:, delay : delay + 200] += 5 * noise(random, 2, 1) * waveforms[1] * turning
    for grid in (Grid(waveforms, offsets, 30 * step, step, 264), NearGrid(waveforms, offsets, 30 * step, step)):
        assert grid.strongest(received, np.arange(3)) == (1, delay, offset)


@pytest.mark.parametrize("method", ["joint", "gsic", "correlation"])
def test_the_estimator_for_a_stream_finds_what_the_other_does(method):
    random = np.random.default_rng(0)
    waveforms, received = noise(random, 3, 200), noise(random, 2, 230)
    for waveform, delay in zip(waveforms, (4, 19), strict=False):  # the third is absent
        received[:, delay : delay + 200] += 3 * noise(random, 2, 1) * waveform * np.exp(0.01j * np.arange(200))
    plain, quick = (
        vars(Estimator(waveforms, received.shape, 30, 0.01, 1e-4, True, for_a_stream)(received.astype("F"), method))
        for for_a_stream in (False, True)
    )
    assert plain["detected"].tolist() == [True, True, False]
    for name, value in plain.items():
        np.testing.assert_allclose(quick[name], value, rtol=1e-3, err_msg=name)
