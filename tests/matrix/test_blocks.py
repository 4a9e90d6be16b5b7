import numpy as np
import pmt
import pytest
from gnuradio.mimoblind import matrix

from flowgraphs import run_chain, run_example, sources
from mimoblind import InputError, make_link
from mimoblind.matrix import modulation_matrices
from support import mimoblind, noise

LINK = make_link("matrix", transmitters=2, transmit_antennas=3, receive_antennas=5, streams=(2, 1))


def agreement(sent, found):
    return abs(np.vdot(sent, found)) / np.linalg.norm(sent) / np.linalg.norm(found)


def test_the_precoder_repeats_the_links_matrices():
    symbols = noise(np.random.default_rng(0), 2, 450)
    sent, tags, _ = run_chain(sources(symbols), matrix.precoder(LINK, 0, 150))
    matrices = np.tile(modulation_matrices(150, 3, 2), (3, 1, 1))
    assert np.allclose(sent, np.einsum("nil,ln->in", matrices, symbols) / np.sqrt(2), atol=1e-5)
    assert [(tag.offset, pmt.to_python(tag.value)) for tag in tags] == [(0, 150), (150, 150), (300, 150)]


@pytest.mark.parametrize("method", ["refined", "alternating"])
def test_the_demodulator_finds_blocks_flags_a_broken_one_and_finds_them_again(method):
    random = np.random.default_rng(1)
    symbols = noise(random, 3, 2400)
    shares = enumerate([symbols[:2], symbols[2:]])
    sent = np.vstack([run_chain(sources(own), matrix.precoder(LINK, user, 400))[0] for user, own in shares])
    clean = np.hstack([np.zeros((5, 937)), *(noise(random, 5, 6) @ block for block in np.hsplit(sent, 6))])
    clean = np.delete(clean, np.s_[1740:1790], axis=1)  # samples are lost in the third block
    heard = clean + 0.02 * noise(random, *clean.shape)
    heard[:, 5] = np.nan
    block = matrix.demodulator(LINK.replace(method=method), 400)
    found, tags, messages = run_chain(sources(heard), block, messages=["estimates", "failed"])

    starts = [pmt.to_python(tag.value) for tag in tags if pmt.write_string(tag.key) == "matrix_sample"]
    assert starts == [937, 1337, 2087, 2487, 2887] == [pmt.to_python(m)["sample"] for m in messages["estimates"]]
    assert [pmt.to_python(message)["sample"] for message in messages["failed"]] == [1737]
    for truth, estimate in zip(np.delete(np.hsplit(symbols, 6), 2, axis=0), np.hsplit(found, 5), strict=True):
        assert agreement(truth[:2], estimate[:2]) > 0.99 and agreement(truth[2], estimate[2]) > 0.99


def test_the_demodulator_can_take_the_carrier_out():
    random, link = np.random.default_rng(2), make_link("matrix")
    symbols = np.exp(0.5j * np.pi * (random.integers(4, size=(1, 400)) + 0.5))
    sent = run_chain(sources(symbols), matrix.precoder(link))[0]
    heard = noise(random, 2, 2) @ sent * np.exp(0.2j * np.arange(400))
    found = run_chain(sources(heard), matrix.demodulator(link, search=False, recover_carrier=True))[0]
    assert found.shape == (1, 400) and np.allclose(found**4, -1, atol=0.1)


@pytest.mark.parametrize("block", [matrix.precoder, matrix.demodulator])
def test_bad_parameters_are_refused(block):
    for link, length, words in (
        (LINK, 5, "not identifiable"),
        (LINK, 0, "block_length"),
        (make_link("cooperative"), 200, "matrix link"),
    ):
        with pytest.raises(InputError, match=words):
            block(link, block_length=length)


@pytest.mark.parametrize("name", ["matrix_simulation", "matrix_replay"])
def test_the_examples_deliver_packets(name, tmp_path):
    assert all("(crc_ok . #t)" in message for message in run_example(name, tmp_path, "receiver"))


def test_the_stages_example_finds_its_blocks(tmp_path):
    assert "(sample . 37)" in run_example("matrix_stages", tmp_path, "demodulator", "estimates")[0]


def test_the_demo_delivers_its_text():
    assert "has been found, separated and named." in mimoblind("demo", "matrix").stdout
