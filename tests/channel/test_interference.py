from itertools import pairwise

import numpy as np
import pmt
import pytest
from gnuradio.mimoblind import channel as channel_block
from scipy import signal

from flowgraphs import run_chain, sources, tag
from mimoblind import InputError, make_link, make_transmitter
from mimoblind.channel import Channel
from mimoblind.link import BURST_POWER
from mimoblind.recordings import RecordingWriter
from mimoblind.studies import sweep
from support import mimoblind, noise, write_link

LINK = make_link("cooperative", transmitters=1, receive_antennas=4)
BURSTS = dict.fromkeys(range(1000, 200000, 5000), 4000)


def heard(count=201_000, bursts=(), cuts=(), **keys):
    """Return what arrives while our transmitter is silent, against a transmitter's mean amplitude."""
    channel, edges = Channel(LINK, **{"snr": 300} | keys), [0, *cuts, count]
    pieces = [
        channel.process(np.zeros((1, high - low)), {at - low: bursts[at] for at in bursts if low <= at < high})
        for low, high in pairwise(edges)
    ]
    return np.hstack([*pieces, channel.flush()]) / np.sqrt(BURST_POWER)


def level(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def spectrum(samples):
    frequencies, density = signal.welch(samples, 1e6, "blackmanharris", 1000, detrend=False, return_onesided=False)
    return frequencies, 10 * np.log10(density.mean(axis=0))


def rank(samples):
    return np.linalg.matrix_rank(samples, 1e-3 * np.linalg.norm(samples))


def test_tones_have_their_levels_frequencies_and_gain_vectors():
    both = heard(tone=[30, 20], tone_frequency=[47e3, -80e3], tone_linewidth=0)
    for frequency, wanted in ((0.047, 30), (-0.08, 20)):
        amplitudes = np.mean(both * np.exp(-2j * np.pi * frequency * np.arange(both.shape[1])), axis=1)
        assert level(amplitudes) == pytest.approx(wanted, abs=0.01)
    assert rank(both) == 2
    peaks = [max(zip(*spectrum(heard(4000, tone=30, seed=seed))[::-1], strict=True))[1] for seed in range(20)]
    assert 70e3 < np.abs(peaks).max() <= 100e3


def test_a_neighbour_has_a_butterworth_spectrum():
    samples = heard(neighbour=40)
    frequencies, density = spectrum(samples)
    away = np.abs(np.tan(np.pi * (frequencies - 330e3) / 1e6) / np.tan(np.pi * 0.1))
    theory = 40 - 10 * np.log10(200e3 * (1 + away**16))
    assert level(samples) == pytest.approx(40, abs=0.1) and rank(samples) == 1
    assert density[away < 2.5] == pytest.approx(theory[away < 2.5], abs=1.2)


@pytest.mark.parametrize("width", [20e3, 990e3, 1e6])
def test_a_jammer_is_a_plane_wave(width):
    samples = heard(jammer=20, jammer_angle=30, jammer_width=width)
    assert level(samples) == pytest.approx(20, abs=0.2)
    assert samples[1:] == pytest.approx(1j * samples[:-1], abs=1e-3)  # pi sin(30 degrees) from antenna to antenna


def test_gains_hold_still_unless_they_are_redrawn_with_each_burst():
    assert rank(heard(bursts=BURSTS, jammer=20)) == 1
    moving = heard(bursts=BURSTS, jammer=20, redraw_interferers=True)
    assert rank(moving) == 4 and {rank(moving[:, start : start + 5000]) for start in BURSTS} == {1}


def test_a_foreign_packet_covers_its_share_of_each_burst_at_a_random_place():
    samples = heard(bursts=BURSTS, foreign_packet=15, foreign_frequency=50e3)
    hit = np.flatnonzero(np.abs(samples[0]) > 1e-3).reshape(len(BURSTS), 400)
    places = hit[:, 0] - list(BURSTS)
    assert (hit[:, -1] - hit[:, 0] == 399).all() and 0 <= places.min() < 600 and 3000 < places.max() <= 3600
    assert level(samples[:, hit]) == pytest.approx(15, abs=0.01)
    turns = np.angle(samples[0, hit[:, 1:]] / samples[0, hit[:, :-1]]) / (2 * np.pi) * 1e6
    assert (turns.min(), turns.max()) == pytest.approx((0, 100e3), abs=100)  # 100 kbit/s at index 1


def test_a_burst_of_unknown_length_is_taken_to_hold_a_full_packet():
    channel = Channel(LINK, snr=300, foreign_packet=0, foreign_share=1)
    samples = channel.process(np.zeros((1, 20_000)), [100])
    assert np.sum(np.abs(samples[0]) > 1e-6) == make_transmitter(LINK, 0).burst(bytes(128)).shape[1]


def test_impulses_hit_all_antennas_at_their_rate():
    samples = heard(1_000_000, impulses=30)
    hit = np.abs(samples) > 1e-6
    assert (hit == hit[0]).all() and hit[0].sum() == pytest.approx(1000, abs=100)
    assert level(samples[hit]) == pytest.approx(30, abs=0.2) and rank(samples) == 4


def test_the_gain_steps_once_in_each_burst_and_scales_the_noise():
    gain = np.abs(heard(bursts=BURSTS, snr=10, gain_step=6) / heard(bursts=BURSTS, snr=10))
    assert set(np.round(20 * np.log10(gain), 2).flat) == {0, 6}
    places = np.flatnonzero(np.abs(np.diff(gain[0])) > 0.5) + 1 - list(BURSTS)
    assert 0 <= places.min() < 600 and 3400 < places.max() < 4000


def test_a_recording_is_resampled_moved_looped_and_brought_to_its_level(tmp_path):
    (1e-3 * np.exp(2j * np.pi * 0.05 * np.arange(20_000))).astype(np.complex64).tofile(path := tmp_path / "Band.bin")
    keys = {"interference": path, "interference_format": "cf32", "interference_rate": 2e6}
    samples = heard(200_000, **keys, interference_level=12, interference_frequency=-30e3)
    frequencies, density = spectrum(samples)
    assert level(samples) == pytest.approx(12, abs=0.01) and frequencies[density.argmax()] == 70e3
    assert samples[:, 10_000:] == pytest.approx(samples[:, :-10_000], abs=1e-3) and rank(samples) == 1


def test_a_recording_of_as_many_antennas_keeps_them(tmp_path):
    writer = RecordingWriter(tmp_path / "array", 1e6, 4)
    writer.write(noise(np.random.default_rng(0), 4, 5000) * [[1], [1], [1], [0]])
    writer.close()
    samples = heard(interference=writer.meta_path)
    assert rank(samples) == 3 and level(samples) == pytest.approx(20, abs=0.05)


def test_cuts_change_nothing_and_interference_leaves_the_rest_alone(tmp_path):
    np.save(tmp_path / "band.npy", noise(np.random.default_rng(0), 777))
    keys = {"tone": 10, "neighbour": 10, "jammer": 5, "foreign_packet": [5, 0], "impulses": 10, "gain_step": -6}
    keys |= {"interference": tmp_path / "band.npy", "redraw_interferers": True, "bursts": BURSTS}
    whole = heard(30_000, snr=10, **keys)
    cuts = sorted([1, 2, 1000, 1001, 6000, *np.random.default_rng(1).integers(30_000, size=60)])
    assert np.abs(heard(30_000, snr=10, cuts=cuts, **keys) - whole).max() < 1e-4
    assert np.abs(heard(5000, snr=10, jammer=5) - heard(5000, jammer=5) - heard(5000, snr=10)).max() < 1e-5


def test_a_running_channel_takes_a_new_level_and_keeps_its_settings_if_a_file_is_missing():
    channel, silence = Channel(LINK, snr=300, neighbour=0), np.zeros((1, 10_000))
    before = channel.process(silence)
    channel.update(neighbour=20)
    with pytest.raises(InputError, match="interference"):
        channel.update(interference="absent.cf32", neighbour=[])
    after = channel.process(silence) / np.sqrt(BURST_POWER)
    assert after == pytest.approx(heard(20_000, neighbour=20)[:, before.shape[1] :][:, :10_000], abs=1e-3)


def test_the_block_places_a_foreign_packet_by_the_tags_length():
    block = channel_block(LINK, snr=300, foreign_packet=0, foreign_share=0.5)
    samples = run_chain(sources([np.zeros(3000)], [tag(500, "packet_len", pmt.from_long(200))]), block)[0]
    hit = np.flatnonzero(np.abs(samples[0]) > 1e-6)
    assert len(hit) == 100 and 500 <= hit[0] <= 600


def test_a_sweep_varies_a_level_and_notices_another_recording(tmp_path):
    link = make_link("cooperative", receive_antennas=1, packet_size=16)
    np.save(path := tmp_path / "band.npy", noise(np.random.default_rng(0), 50_000))
    keys = {"channel": {"interference": path}, "packets": 5, "workers": 1}
    points = sweep(link, {"interference_level": [-40, 40]}, tmp_path / "out", **keys)
    assert [point.lost for point in points] == [0, 5]
    np.save(path, noise(np.random.default_rng(1), 500))
    with pytest.raises(InputError, match="another channel"):
        sweep(link, {"interference_level": [-40, 40]}, tmp_path / "out", **keys)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"tone": 30, "tone_frequency": 915e6}, "within 500000 Hz"),
        ({"tone": 30, "tone_frequency": [1, 2]}, "one for each level"),
        ({"jammer": 30, "jammer_width": 0}, "100 to 1e\\+06 Hz"),
        ({"tone": [0] * 17}, "at most 16"),
        ({"interference": "-"}, "pipe"),
    ],
)
def test_bad_keys_are_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        Channel(LINK, **keys)


def test_the_command_names_its_own_flag_for_a_file_of_unknown_type(tmp_path):
    (tmp_path / "band.bin").write_bytes(bytes(range(128, 256)) * 64)
    arguments = "sweep", write_link(tmp_path, LINK), "--tone", "30dB", "--tone-frequency", "-47k", "-o", tmp_path / "o"
    assert "--interference-format" in mimoblind(*arguments, "--interference", tmp_path / "band.bin", status=2).stderr
