import numpy as np
import pmt
import pytest
from gnuradio import blocks, filter
from gnuradio.mimoblind import channel, correlative

from flowgraphs import run_chain, run_example, sources
from mimoblind import InputError, make_link
from mimoblind.correlative import colour
from mimoblind.phy.constellations import constellation
from mimoblind.phy.pulses import shape
from mimoblind.studies.correlative_models import symbol_errors
from support import noise

LINK = make_link("correlative")
SYMBOLS = np.random.default_rng(0).choice(constellation("qpsk").points, (2, 20_000))


def test_the_filter_equals_an_in_tree_fir_filter():
    link = LINK.replace(transmitters=4, receive_antennas=4)
    ours = run_chain(sources(SYMBOLS[:1]), correlative.correlative_filter(link, 1))[0]
    theirs = run_chain(sources(SYMBOLS[:1]), filter.fir_filter_ccc(1, [0.5**0.5, *[0] * 9, 0.5**0.5 * 1j]))[0]
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_the_filter_starts_each_tagged_burst_from_rest():
    tagger = blocks.stream_to_tagged_stream(8, 1, 50, "packet_len")
    sent, tags, _ = run_chain(sources(SYMBOLS[:1, :100]), tagger, correlative.correlative_filter(LINK, 1, "packet_len"))
    assert sent[0, 60:] == pytest.approx(colour(SYMBOLS[0, 50:100], 1, 2, 10), abs=1e-5)
    assert [(tag.offset, pmt.to_long(tag.value)) for tag in tags] == [(0, 60), (60, 60)]


@pytest.mark.parametrize(("silent", "seed"), [((), 0), ((1,), 0), ((1,), 1), ((1,), 5)])
def test_the_stages_separate_endless_streams_and_flag_a_missing_user(silent, seed):
    sent = shape(np.array([colour(SYMBOLS[user, :3000], user, 2, 10) for user in range(2)]), 4, 0.35)[:, :12_000] / 4
    air = channel(LINK, snr=25, offsets=(400, -750), delays=(0, 3.3), path_delays=(0, 2.5), silent=silent, seed=seed)
    decided, tags, _ = run_chain(
        sources(sent), air, correlative.channel_estimator(LINK), correlative.source_separator(LINK)
    )
    values = [(pmt.symbol_to_string(tag.key), pmt.to_python(tag.value)) for tag in tags]
    assert [value.tolist() for key, value in values if key == "correlative_ok"] == [[1, not silent]] * 3
    assert [v["offset_hz"][0] for key, v in values if key == "correlative_estimate"] == pytest.approx([400] * 3, abs=5)
    for start in range(0, 3000, 1000):
        edge = 30 if start else 60  # what is decided in the silence before the streams recurs at the lag
        errors = symbol_errors(decided[:, start : start + 1000], SYMBOLS[:, start : start + 1000], edge=edge, reach=12)
        assert errors.tolist() == [0, bool(silent)]


def test_noise_and_nan_give_only_zeros():
    samples = noise(np.random.default_rng(0), 2, 8000)
    samples[0, 4000:] = np.nan
    decided = run_chain(sources(samples), correlative.channel_estimator(LINK), correlative.source_separator(LINK))[0]
    assert decided.shape == (2, 2000) and not decided.any()


def test_an_estimator_that_cannot_identify_is_refused():
    with pytest.raises(InputError, match="lag >= taps"):
        correlative.channel_estimator(LINK, taps=11)
    with pytest.raises(InputError, match="too few outputs"):
        correlative.channel_estimator(LINK.replace(method="closed_form"))


@pytest.mark.parametrize("name", ["correlative_simulation", "correlative_replay"])
def test_the_examples_deliver_packets(name, tmp_path):
    assert all("(crc_ok . #t)" in message for message in run_example(name, tmp_path, "receiver"))


def test_the_stages_example_identifies_both_users(tmp_path):
    assert all("offset_hz" in text for text in run_example("correlative_stages", tmp_path, "estimator", "estimates", 2))
