import numpy as np
import pytest
from scipy.special import erfc

from mimoblind import InputError, duplex
from mimoblind.duplex.ofdm import layout
from mimoblind.studies.duplex_model import ambiguity_dimension, draw_scene, estimated, genie
from support import noise

CORNERS = [(30, 10), (30, 30), (50, 10), (50, 30)]


def square(antennas, **keys):
    return duplex.Link(transmit_antennas=antennas, receive_antennas=antennas, packet_size=1, **keys)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize(("self_db", "remote_db"), CORNERS)
def test_refined_is_close_to_the_genie_with_20_symbols(antennas, self_db, remote_db):
    link = square(antennas, min_symbols=20)
    scenes = [draw_scene(link, self_db, remote_db, seed) for seed in range(40 // antennas)]
    ours, bound = np.array([estimated(s, "refined") for s in scenes]), np.array([genie(s) for s in scenes])
    assert np.median(ours[:, 0]) <= 0.2
    assert ours[:, 1].sum() <= 1.25 * bound[:, 1].sum()


def test_the_genie_errs_as_qpsk_should_on_its_channel():
    link = square(1, min_symbols=200)
    scene, burst = draw_scene(link, 40, 3, 0), layout(link, 1)
    snr = np.abs(np.fft.fft(scene.remote_taps[0, 0], 64)[burst.carriers]) ** 2 * 64 / 52
    assert genie(scene).bit_errors / burst.capacity == pytest.approx(np.mean(erfc(np.sqrt(snr / 2))) / 2, rel=0.1)


@pytest.mark.parametrize(("spacings", "delay"), [(0.2, 37), (-0.6, 700)])
def test_refined_finds_the_offset_the_delay_and_the_distortion(spacings, delay):
    scene = draw_scene(square(1, min_symbols=30), 50, 20, 1, spacings / 64, delay)
    estimate = duplex.estimate(scene.received + 3, scene.sent, scene.link)
    assert estimate.offset * 64 == pytest.approx(spacings, abs=3e-4)
    taps = estimate.channel[0, 0, delay - estimate.delay :][:5] / 4  # the scene's bursts are at unit power
    assert np.abs(taps) == pytest.approx(np.abs(scene.remote_taps[0, 0]), abs=0.3)
    assert np.r_[estimate.image, estimate.cubic] == pytest.approx(np.r_[scene.image, scene.cubic], abs=5e-4)
    assert estimate.noise_var == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("self_db", "remote_db"), CORNERS)
def test_subspace_barely_raises_the_noise_floor(self_db, remote_db):
    scenes = [draw_scene(square(1, method="subspace"), self_db, remote_db, seed) for seed in range(3)]
    assert np.median([estimated(scene, "subspace").rise_db for scene in scenes]) <= 0.3


def test_subspace_finds_four_channels_with_two_antennas():
    scene = draw_scene(square(2, method="subspace", prefix=4, min_symbols=624), 50, 25, 0)
    estimate = duplex.estimate(scene.received + 30j, scene.sent, scene.link)
    assert np.mean(np.abs(estimate.self_interference - scene.self_interference) ** 2) < 10**0.03 - 1
    assert estimate.channel / 4 == pytest.approx(scene.remote_taps, abs=0.6)
    assert np.r_[estimate.image, estimate.cubic] == pytest.approx(np.r_[scene.image, scene.cubic], abs=5e-4)


@pytest.mark.parametrize("precoder", ["paired", "repeated"])
def test_subspace_takes_precoders_that_join_carriers(precoder):
    scene = draw_scene(square(1, method="subspace", prefix=4, precoder=precoder), 40, 25, 0)
    estimate, points = duplex.estimate(scene.received, scene.sent, scene.link), scene.link.widely_linear
    sent = points.codebook[layout(scene.link, 1).labels(scene.bits)].ravel()
    assert np.mean((estimate.llrs < 0) != scene.bits) < 1e-3
    assert np.mean(points.decode(estimate.symbols) != points.decode(sent)) < 0.05


@pytest.mark.parametrize(("transmit", "receive", "dimension"), [(1, 1, 4), (1, 3, 4), (2, 2, 16), (2, 3, 16)])
def test_the_ambiguity_does_not_grow_with_the_receive_antennas(transmit, receive, dimension):
    link = duplex.Link(method="subspace", prefix=4, transmit_antennas=transmit, receive_antennas=receive)
    assert ambiguity_dimension(link, 0) == dimension


def test_as_published_distortion_disturbs_the_subspace():
    scene = draw_scene(square(1, method="subspace", prefix=4), 50, 20, 0)
    assert estimated(scene, "subspace", repair=False).rise_db > 1


def test_mistakes_are_named():
    samples = noise(np.random.default_rng(0), 2000)
    for cause, arguments in {
        "own kind of burst": (samples, samples, duplex.Link(), "subspace"),
        "1844 or more": (samples[:100], samples, duplex.Link()),
        "all zeros": (samples, 0 * samples, duplex.Link()),
        "duplex link": (samples, samples, "duplex"),
    }.items():
        with pytest.raises(InputError, match=cause):
            duplex.estimate(*arguments)
