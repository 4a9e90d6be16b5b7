import numpy as np
import pmt
import pytest
from gnuradio import blocks, mimoblind

from flowgraphs import compile_example, run_chain, run_example, sources, tag
from mimoblind import InputError, make_link
from mimoblind.multicell.transmitter import cell_training
from mimoblind.phy.constellations import constellation
from support import noise

LINK = make_link("multicell", transmitters=2, receive_antennas=32, training_length=2, home_snrs=(20, 12))
QPSK = constellation("qpsk")
BLOCK = 200


def lengths(length, count):
    return [tag(n * length, "packet_len", pmt.from_long(length)) for n in range(count)]


def test_the_inserter_leads_each_burst_with_the_training():
    symbols = noise(np.random.default_rng(0), 1, 10)
    sent, tags, _ = run_chain(sources(symbols, lengths(5, 2)), mimoblind.multicell.training_inserter(LINK, 1, tail=3))
    expected = [np.concatenate([cell_training(LINK)[1], burst, np.zeros(3)]) for burst in symbols.reshape(2, 5)]
    assert np.allclose(sent[0], np.concatenate(expected), atol=1e-6)
    assert [(found.offset, pmt.to_long(found.value)) for found in tags] == [(0, 10), (10, 10)]


@pytest.mark.parametrize(
    ("method", "detector", "vector"), [("refined", "mmse", True), ("evd_ilsp", "zf", False), ("pilot", "zf", True)]
)
def test_the_estimator_and_detector_return_the_symbols(method, detector, vector):
    random, link = np.random.default_rng(1), LINK.replace(method=method)
    symbols = random.choice(QPSK.points, (3, 2, BLOCK))
    turning = np.exp(2j * np.pi * np.outer([0.0015, -0.001], np.arange(-2, BLOCK)))
    sent = [np.hstack([cell_training(link), burst]) * turning for burst in symbols]
    heard = np.hstack([noise(random, 32, 2) * [10, 4] @ burst + noise(random, 32, BLOCK + 2) for burst in sent])
    if vector:
        first = [blocks.vector_source_c(heard.T.ravel().tolist(), False, 32)]
    else:
        first = sources(heard, lengths(BLOCK + 2, 3))
    estimator = mimoblind.multicell.estimator(link, BLOCK if vector else 0, vector)
    found, _, _ = run_chain(first, estimator, mimoblind.multicell.linear_detector(link, detector, vector))
    assert np.allclose(QPSK.nearest(found), np.hstack(symbols)) and np.std(found - np.hstack(symbols)) < 0.15


def test_a_burst_without_an_estimate_is_skipped_with_a_warning(capfd):
    link = LINK.replace(receive_antennas=2)
    found, _, _ = run_chain(sources(np.ones((2, 8)), lengths(8, 1)), mimoblind.multicell.linear_detector(link))
    assert not found.size and "Put the estimator before" in capfd.readouterr().err


def test_blocks_refuse_bad_parameters():
    for make, cause in [
        (lambda: mimoblind.multicell.estimator(make_link("cooperative")), "needs a multicell link"),
        (lambda: mimoblind.multicell.estimator(LINK, 1), "data_symbols"),
        (lambda: mimoblind.multicell.linear_detector(LINK, "ml"), "detector"),
        (lambda: mimoblind.multicell.training_inserter(LINK, 2), "does not exist"),
    ]:
        with pytest.raises(InputError, match=cause):
            make()


@pytest.mark.parametrize("name", ["multicell_simulation", "multicell_replay"])
def test_the_examples_deliver_packets(name, tmp_path):
    assert all("(crc_ok . #t)" in message for message in run_example(name, tmp_path, "base_station"))


def test_the_stages_example_explains_its_bursts(tmp_path):
    messages = run_example("multicell_stages", tmp_path, "estimator", "estimates", count=3)
    assert any("(explained . #t)" in message for message in messages)


@pytest.mark.parametrize("name", ["multicell_usrp_user", "multicell_usrp_base_station"])
def test_the_other_examples_compile(name, tmp_path):
    assert "link_file(" in compile_example(name, tmp_path)
