"""The front end against theory, in clean air, and with awkward input. Noise has unit power throughout."""

import doctest
import tracemalloc
from functools import cache

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from mimoblind import InputError, load_link, make_link, make_receiver
from mimoblind.receiving.front_end import Conditioner, Interferer
from mimoblind.receiving.front_end.blanker import THRESHOLD
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic, run_trial
from support import noise

RATE = 1e6
SIGNAL = {"sample_rate": RATE, "bandwidth": 337.5e3, "max_frequency_offset": 10e3, "symbol_rate": 250e3}
BLOCK, SPAN = 1024, 1536  # samples treated at a time, and those from which a tone is estimated
SEEDS = st.integers(0, 2**32 - 1)


def db(ratio):
    return 10 * np.log10(ratio)


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def hiss(antennas, count, seed=0):
    return noise(np.random.default_rng(seed), antennas, count)


def steering(antennas, degrees):
    """A plane wave's gains (antennas, 1) on a line of antennas half a wavelength apart."""
    return np.exp(1j * np.pi * np.sin(np.radians(degrees)) * np.arange(antennas))[:, None]


def tone(count, level_db, frequency):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency / RATE * np.arange(count))


def band_noise(count, level_db, centre, width, seed=1):
    """Gaussian noise whose spectrum is a rectangle."""
    spectrum = hiss(1, count, seed)[0] * (np.abs(np.fft.fftfreq(count, 1 / RATE) - centre) <= width / 2)
    samples = np.fft.ifft(spectrum)
    return samples * np.sqrt(10 ** (level_db / 10) / power(samples))


def condition(samples, cuts=(), conditioner=None):
    """Return the whole output, its weights and the findings, for input in pieces that end at `cuts`."""
    conditioner = conditioner or Conditioner(len(samples), **SIGNAL)
    parts = [conditioner.process(piece) for piece in np.hsplit(samples, sorted(cuts))] + [conditioner.flush()]
    return *map(np.hstack, zip(*parts, strict=True)), conditioner.interferers


@cache
def crowded_band():
    """Three antennas, on which every kind of interferer comes and goes."""
    time = np.arange(count := 24_000)
    samples = hiss(3, count)
    samples += steering(3, -50) * tone(count, 30, 47e3) * (time < 7000)
    samples += steering(3, 10) * band_noise(count, 35, 330e3, 150e3) * ((time > 4000) & (time < 11_000))
    samples += steering(3, 35) * band_noise(count, 25, 0, 150e3, seed=2) * ((time > 12_000) & (time < 18_000))
    samples[:, [0, 2047, 2048, 9000, 15_000, 21_000, -1]] += 200
    return samples.astype(np.complex64)


# Tones


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("level_db", [0, 30, 60])
def test_an_excised_tone_leaves_the_error_of_a_least_squares_fit(antennas, level_db):
    """Each complex parameter fitted to N samples takes 1/N of the noise, however strong the tone. There are one or
    two per antenna, an amplitude and perhaps its slope, and the frequency counts as half of one."""
    floor = hiss(antennas, 60 * BLOCK)
    cleaned, weights, _ = condition(floor + steering(antennas, 20) * tone(60 * BLOCK, level_db, 47_123))
    assert 0.7 < SPAN * power(cleaned - floor) < 2.5 and weights.all()


@given(st.floats(5e3, 150e3), st.sampled_from([-1, 1]), st.floats(0, 70), st.integers(1, 4), SEEDS)
def test_a_tone_in_the_band_is_reported_at_its_frequency_and_level(frequency, sign, level_db, antennas, seed):
    count = 16 * BLOCK
    samples = hiss(antennas, count, seed) + steering(antennas, 20) * tone(count, level_db, sign * frequency)
    (found,) = condition(samples)[2]
    cramer_rao = RATE / (2 * np.pi) * np.sqrt(6 / (10 ** (level_db / 10) * antennas * SPAN**3))  # Hz, of one block
    settled = RATE / (2 * np.pi) * 0.02 / SPAN  # Hz: an error this small is not corrected
    assert found.kind == "tone" and abs(found.frequency_hz - sign * frequency) < 2 * cramer_rao + settled
    assert found.level_db == pytest.approx(level_db, abs=0.7)
    assert (found.first_sample, found.last_sample, found.samples) == (0, count, count)


@pytest.mark.parametrize("frequency", [-499e3, -400e3, -200e3, 180e3, 200e3, 250e3, 333.3e3, 499e3])
@pytest.mark.parametrize("level_db", [20, 50])
def test_a_tone_outside_the_band_is_one_tone_too(frequency, level_db):
    cleaned, _, found = condition(hiss(2, 16 * BLOCK) + tone(16 * BLOCK, level_db, frequency))
    assert [each.kind for each in found] == ["tone"] and power(cleaned[:, BLOCK:-BLOCK]) < 1.1
    assert abs(found[0].frequency_hz - frequency) < 200
    assert found[0].level_db == pytest.approx(level_db, abs=1)


@pytest.mark.parametrize("frequency", [1600, 2000, -3000, 5000])
def test_a_strong_tone_near_dc_is_told_from_it(frequency):
    floor = hiss(2, 16 * BLOCK) + 5
    cleaned, _, found = condition(floor + tone(16 * BLOCK, 60, frequency))
    assert SPAN * power(cleaned - floor) < 5 and len(found) == 1


def test_several_tones_are_told_apart():
    count, tones = 20 * BLOCK, {-90e3: 20, 30e3: 40, 36e3: 30}
    floor = hiss(2, count)
    cleaned, _, found = condition(floor + sum(tone(count, level, frequency) for frequency, level in tones.items()))
    assert {round(each.frequency_hz, -2): each.level_db for each in found} == pytest.approx(tones, abs=0.7)
    assert power(cleaned - floor) < 0.01


def test_a_keyed_tone_is_followed_to_the_sample():
    floor, time = hiss(2, 12 * BLOCK), np.arange(12 * BLOCK)
    cleaned, _, found = condition(floor + tone(len(time), 30, 47e3) * ((time >= 3300) & (time < 8500)))
    assert np.abs(cleaned - floor).max() < 1
    assert [(each.kind, each.first_sample, each.last_sample) for each in found] == [("tone", 3 * BLOCK, 9 * BLOCK)]


def test_dc_is_no_tone_and_stays():
    samples = (hiss(2, 8 * BLOCK) + 30 - 10j).astype(np.complex64)
    cleaned, _, found = condition(samples)
    assert np.array_equal(cleaned, samples) and not found
    assert power(condition(samples + tone(8 * BLOCK, 30, 47e3))[0] - samples) < 0.01


# Neighbours


@pytest.mark.parametrize("level_db", [20, 40, 60])
def test_a_neighbour_comes_down_to_the_noise_and_the_band_is_left_alone(level_db):
    floor = hiss(2, 32 * BLOCK)
    cleaned, _, (found,) = condition(floor + band_noise(32 * BLOCK, level_db, -330e3, 150e3))
    middle = np.s_[:, BLOCK:-BLOCK]
    frequencies, after = scipy.signal.welch(cleaned[middle], RATE, nperseg=256, return_onesided=False, detrend=False)
    change = scipy.signal.welch((cleaned - floor)[middle], RATE, nperseg=256, return_onesided=False, detrend=False)[1]
    assert RATE * after[:, np.abs(frequencies + 330e3) < 75e3].mean() < 2
    assert RATE * change[:, np.abs(frequencies) < 170e3].mean() < 0.01
    assert found.kind == "neighbour" and found.level_db == pytest.approx(level_db, abs=1)
    assert (found.frequency_hz, found.bandwidth_hz) == pytest.approx((-330e3, 150e3), abs=5e3)


# Jammers


@pytest.mark.parametrize(
    ("antennas", "angles", "level_db", "width"),
    [(2, [35], 20, 200e3), (4, [35], 40, 200e3), (4, [35], 30, RATE), (4, [35, -50], 30, 150e3), (24, [8], 20, 200e3)],
)
def test_a_matched_filter_after_the_nulls_has_the_sinr_of_mvdr(antennas, angles, level_db, width):
    """For a signal from s, no weights beat s^H R^-1 s, where R is the covariance of jammers and noise in the band."""
    count, wanted = 16 * BLOCK, steering(antennas, 0)
    samples, covariance = hiss(antennas, count), np.eye(antennas, dtype=complex)
    for seed, angle in enumerate(angles, 1):
        gains = steering(antennas, angle)
        samples += gains * band_noise(count, level_db, 0, width, seed)
        covariance += 10 ** (level_db / 10) * RATE / width * gains @ gains.conj().T
    cleaned, _, found = condition(samples)
    settled = np.s_[:, 4 * BLOCK : -BLOCK]
    matrix = np.linalg.lstsq(samples[settled].T, cleaned[settled].T, rcond=None)[0].T
    assert power(matrix @ samples[settled] - cleaned[settled]) < 1e-6  # it is one matrix, and holds still
    weights = matrix.conj().T @ matrix @ wanted
    sinr = np.abs(weights.conj().T @ wanted).item() ** 2 / (weights.conj().T @ covariance @ weights).real.item()
    mvdr = (wanted.conj().T @ np.linalg.solve(covariance, wanted)).real.item()
    assert -0.3 < db(sinr / mvdr) <= 0
    assert db(np.linalg.eigvalsh(matrix @ covariance @ matrix.conj().T)[-1]) < 3  # the jammers end at the noise
    assert {each.kind for each in found} == {"jammer"}


@pytest.mark.parametrize(("centre", "width", "level_db"), [(0, 200e3, 20), (-60e3, 100e3, 35), (0, RATE, 30)])
def test_a_jammer_is_reported_with_its_centre_width_and_level(centre, width, level_db):
    (found,) = condition(hiss(4, 16 * BLOCK) + steering(4, 35) * band_noise(16 * BLOCK, level_db, centre, width))[2]
    # Beneath a jammer that fills the spectrum, the noise is measured on few samples and comes out low.
    assert found.kind == "jammer" and found.level_db == pytest.approx(level_db, abs=2.5 if width == RATE else 1.5)
    assert (found.frequency_hz, found.bandwidth_hz) == pytest.approx((centre, width), abs=0.1 * width)


def test_a_null_goes_when_its_jammer_does():
    time = np.arange(24 * BLOCK)
    samples = hiss(2, len(time)) + steering(2, 35) * band_noise(len(time), 20, 0, 150e3) * (time < 10 * BLOCK)
    cleaned = condition(samples)[0]
    assert power(cleaned[:, : 10 * BLOCK]) < 1
    assert np.array_equal(cleaned[:, 16 * BLOCK :], samples[:, 16 * BLOCK :].astype(np.complex64))


def test_one_antenna_has_no_null_to_give():
    samples = (hiss(1, 8 * BLOCK) + band_noise(8 * BLOCK, 20, 0, 200e3)).astype(np.complex64)
    cleaned, _, found = condition(samples)
    assert np.array_equal(cleaned, samples) and not found


# Impulses


def test_the_blanker_has_no_false_alarm_in_gaussian_noise():
    """One antenna is the worst case. At the stated rate of 1e-8, this many samples give 0.04 false alarms."""
    conditioner = Conditioner(1, **SIGNAL)
    assert all(conditioner.process(hiss(1, 1 << 18, seed)).weights.all() for seed in range(16))
    assert not conditioner.interferers


@pytest.mark.parametrize(("antennas", "level_db"), [(1, 15), (1, 20), (2, 15), (4, 15), (2, 30)])
def test_gaussian_impulses_are_caught_as_often_as_the_gamma_law_says(antennas, level_db):
    """The power over M antennas is gamma distributed. The noise is estimated, which blurs the threshold by a tenth."""
    samples, places = hiss(antennas, 200_000), np.arange(100, 200_000, 199)
    samples[:, places] += 10 ** (level_db / 20) * hiss(antennas, len(places), seed=1)
    cleaned, weights, (found,) = condition(samples)
    erased = np.flatnonzero(weights == 0)
    law = scipy.stats.gamma(antennas, scale=(1 + 10 ** (level_db / 10)) / antennas)
    assert law.sf(1.1 * THRESHOLD) - 0.04 < len(erased) / len(places) < law.sf(0.9 * THRESHOLD) + 0.04
    assert set(erased) <= set(places) and np.abs(cleaned[:, erased]).max() < 0.5
    assert np.array_equal(cleaned[:, weights == 1], samples[:, weights == 1].astype(np.complex64))
    assert (found.kind, found.samples) == ("impulses", len(erased))
    assert found.level_db == pytest.approx(db(law.expect(lb=THRESHOLD, conditional=True)), abs=1.2)


def test_impulses_are_found_beneath_a_stronger_tone_or_neighbour():
    count, places = 8 * BLOCK, [1500, 3071, 6000]
    for cover in (tone(count, 40, 47e3), band_noise(count, 35, 330e3, 150e3)):
        samples = hiss(2, count) + cover
        samples[:, places] += 30
        cleaned, weights, _ = condition(samples)
        assert set(places) <= set(np.flatnonzero(weights == 0)) and np.abs(cleaned[:, BLOCK:-BLOCK]).max() < 5


# Clean air


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("snr", "gap"), [(60, 3000), (30, 1500), (0, 1000), (25, 0)])
@settings(max_examples=5)
@given(seed=SEEDS)
def test_in_clean_air_the_output_is_the_input(scheme, snr, gap, seed):
    link = make_link(scheme)
    silent = (0,) if link.own_antennas else ()  # a duplex node cancels its own signal first
    samples = Traffic(link, 12, gap=gap, snr=snr, seed=seed, silent=silent).samples()[: link.receive_antennas]
    cleaned, weights, found = condition(samples, conditioner=Conditioner.for_link(link))
    assert not found and weights.all() and np.array_equal(cleaned, samples)


@pytest.mark.parametrize("antennas", [1, 2, 8])
@pytest.mark.parametrize("scale", [0, 1e-30, 1, 1e30])
def test_noise_at_any_scale_passes_unchanged(antennas, scale):
    samples = (scale * hiss(antennas, 20_000)).astype(np.complex64)
    cleaned, weights, found = condition(samples)
    assert not found and weights.all() and np.array_equal(cleaned, samples)


# The stream


@cache
def uncut():
    return condition(crowded_band())


@given(st.lists(st.integers(0, 24_000), max_size=12))
def test_the_result_does_not_depend_on_how_the_stream_is_cut(cuts):
    cleaned, weights, found = condition(crowded_band(), cuts)
    assert np.array_equal(cleaned, uncut()[0]) and np.array_equal(weights, uncut()[1]) and found == uncut()[2]
    assert {each.kind for each in found} == {"tone", "neighbour", "jammer", "impulses"}


def test_samples_one_at_a_time_come_out_within_the_latency():
    samples, conditioner, parts, held = crowded_band()[:, :4000], Conditioner(3, **SIGNAL), [], [0]
    for column in samples.T:
        parts.append(conditioner.process(column[:, None]).samples)
        held.append(held[-1] + 1 - parts[-1].shape[1])
    assert conditioner.latency == max(held) + 1 == 1408
    assert np.array_equal(np.hstack([*parts, conditioner.flush().samples]), condition(samples)[0])


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_the_scale_of_the_input_does_not_matter(scale):
    cleaned, weights, found = condition(crowded_band() * np.float32(scale))
    assert np.allclose(cleaned / np.float32(scale), uncut()[0], atol=1e-3) and np.array_equal(weights, uncut()[1])
    assert list(map(str, found)) == list(map(str, uncut()[2]))


def test_after_a_flush_a_new_stream_begins_and_findings_go_on():
    conditioner, samples = Conditioner(2, **SIGNAL), hiss(2, 5000) + tone(5000, 30, 47e3)
    first, second = (condition(samples, conditioner=conditioner)[0] for _ in range(2))
    assert np.array_equal(first, second) and conditioner.flush().samples.shape == (2, 0)
    assert [(each.first_sample, each.last_sample) for each in conditioner.interferers] == [(0, 10_000)]


def test_the_input_is_neither_changed_nor_kept():
    samples, conditioner = crowded_band().copy(), Conditioner(3, **SIGNAL)
    head = conditioner.process(samples).samples
    assert np.array_equal(samples, crowded_band())
    samples[...] = 0
    assert np.array_equal(np.hstack([head, conditioner.flush().samples]), uncut()[0])


@pytest.mark.parametrize("count", [0, 1, 2, 31, 255, 256, 257, 767, 768, 1023, 1024, 1025, 1407, 1408, 1409, 2049])
def test_a_short_stream_comes_out_whole(count):
    for samples in (crowded_band()[:, 5000 : 5000 + count], crowded_band()[:, 13_000 : 13_000 + count]):
        cleaned, weights, _ = condition(samples)
        assert cleaned.shape == samples.shape and weights.shape == (count,) and np.isfinite(cleaned).all()
        assert (cleaned.dtype, weights.dtype) == (np.complex64, np.float32)
    quiet = hiss(3, count).astype(np.complex64)
    assert np.array_equal(condition(quiet)[0], quiet)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf), 1e300])
def test_what_is_not_finite_counts_as_zero(value):
    spoilt, zeroed, conditioner = crowded_band().astype(complex), crowded_band().copy(), Conditioner(3, **SIGNAL)
    for place in (np.s_[0, 0], np.s_[1:, 3000], np.s_[:, 13_000:16_000]):
        spoilt[place], zeroed[place] = value, 0
    assert np.array_equal(condition(spoilt, conditioner=conditioner)[0], condition(zeroed)[0])
    assert conditioner.invalid_samples == 3002


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda time: np.full((2, len(time)), np.nan),
        lambda time: np.ones((2, len(time))),
        lambda time: tone(len(time), 0, 47e3) * [[1], [1]],
        lambda time: tone(len(time), 0, 250e3) * [[1], [0]],
        lambda time: (time == 3000) * [[1.0], [1.0]],
        lambda time: (-1.0) ** time * [[3e38], [-3e38]],
        lambda time: band_noise(len(time), 0, 0, 100e3) * [[1], [0]],
        lambda time: hiss(2, len(time)) * np.where(time // 700 % 2, 1e-30, 1e30),
    ],
)
def test_degenerate_streams_give_finite_samples_and_findings(make):
    cleaned, weights, found = condition(make(np.arange(6000)))
    assert np.isfinite(cleaned).all() and set(weights) <= {0, 1}
    assert all(np.isfinite([each.frequency_hz, each.bandwidth_hz, each.level_db]).all() for each in found)


def test_memory_stays_bounded_and_only_the_latest_findings_are_kept():
    conditioner, floor, sizes = Conditioner(2, **SIGNAL), hiss(2, 4 * BLOCK), []
    conditioner.prepare()
    tracemalloc.start()
    try:
        for frequency in np.arange(5e3, 155e3, 2.5e3):
            conditioner.process(floor + tone(4 * BLOCK, 30, frequency))
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[20] < floor.nbytes / 2 and len(conditioner.interferers) == 16
    assert min(each.frequency_hz for each in conditioner.interferers) > 100e3


# Arguments and words


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("antennas", value) for value in (0, 1025, 2.0, "2", None)],
        *[("sample_rate", value) for value in (0, -1e6, np.nan, np.inf, "1M")],
        *[("bandwidth", value) for value in (0, 15e3, 1.1e6, np.nan, 1j)],
        *[("max_frequency_offset", value) for value in (-1, np.nan, None)],
        *[("symbol_rate", value) for value in (-1, 100e3, 400e3, np.nan, None)],
    ],
)
def test_a_bad_argument_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"^{name} = .* is not allowed. Use"):
        Conditioner(**{"antennas": 2, **SIGNAL, name: value})


@pytest.mark.parametrize(
    "samples",
    [np.zeros(9), np.zeros((3, 9)), np.zeros((9, 2)), np.zeros((2, 2, 2)), [["a"], ["b"]], [[1], [1, 2]], None],
)
def test_samples_of_the_wrong_shape_or_type_are_refused(samples):
    with pytest.raises(InputError, match="one row per antenna"):
        Conditioner(2, **SIGNAL).process(samples)


@pytest.mark.parametrize(
    ("bandwidth", "offset", "latency"),
    [(RATE, 0, 1408), (250e3, np.inf, 1408), (200e3, 0, 2816), (RATE / 64, 0, 22_528)],
)
def test_a_tone_is_removed_at_the_limits_of_the_arguments(bandwidth, offset, latency):
    conditioner = Conditioner(2, RATE, bandwidth, offset)
    cleaned = condition(hiss(2, 3 * latency) + tone(3 * latency, 30, 5e3), conditioner=conditioner)[0]
    assert conditioner.latency == latency and power(cleaned) < 1.1


@pytest.mark.parametrize(
    ("kind", "frequency", "width", "text"),
    [
        ("tone", 47_040.0, 0.0, "a tone at +47 kHz, 30 dB, removed"),
        ("tone", -312.4, 0.0, "a tone at -312 Hz, 30 dB, removed"),
        ("tone", 999.7e3, 0.0, "a tone at +1 MHz, 30 dB, removed"),
        ("neighbour", -330e3, 99.6e3, "a neighbour at -330 kHz, 99.6 kHz wide, 30 dB, filtered out"),
        ("jammer", 2.5e6, 1.25e6, "a jammer at +2.5 MHz, 1.25 MHz wide, 30 dB, nulled"),
        ("impulses", 0.0, 0.0, "impulses on 1 sample, 30 dB, blanked"),
    ],
)
def test_a_finding_reads_as_a_phrase(kind, frequency, width, text):
    found = Interferer(
        kind=kind, frequency_hz=frequency, bandwidth_hz=width, level_db=29.9, first_sample=0, last_sample=9, samples=1
    )
    assert str(found) == found.to_dict()["text"] == text


def test_the_example_in_the_docstring_runs():
    (example,) = [each for each in doctest.DocTestFinder().find(Conditioner) if each.examples]
    assert not doctest.DocTestRunner().run(example).failed


# In a receiver


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_link_key_turns_it_off(scheme, tmp_path):
    (tmp_path / "link.toml").write_text(f'scheme = "{scheme}"\nfront_end = false\n')
    receiver = make_receiver(load_link(tmp_path / "link.toml"))
    assert make_link(scheme).front_end and receiver.front_end is None and receiver.interferers == ()


def test_a_link_survives_a_tone_only_with_it():
    on, off = (run_trial(make_link("cooperative", front_end=key), 5, tone=40) for key in (True, False))
    assert (on.delivered, off.delivered) == (5, 0)
