from dataclasses import replace

import numpy as np
import pytest
import scipy.special
from gnuradio import blocks, fec, gr
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import make_link
from mimoblind.fec import convolutional
from mimoblind.phy import framing
from mimoblind.phy.constellations import constellation
from mimoblind.receiving.demapper import demap
from support import noise


@given(st.integers(0, 1000), st.integers(1, 9), st.integers(0, 4))
def test_the_decoder_finds_the_likeliest_codeword_whether_or_not_the_signs_are_one(seed, count, flips):
    random = np.random.default_rng(seed)
    words = (np.arange(1 << count)[:, None] >> np.arange(count) & 1).astype(np.uint8)
    signs = 1.0 - 2 * np.array([convolutional.encode(word) for word in words])
    llrs = random.choice(signs) * random.exponential(size=signs.shape[1])
    llrs[random.integers(len(llrs), size=flips)] *= -5
    assert np.array_equal(convolutional.decode(llrs), words[np.argmax(signs @ llrs)])


def test_the_encoder_agrees_with_gnu_radios():
    bits = np.random.default_rng(0).integers(0, 2, 200, dtype=np.uint8)
    theirs = fec.encoder(fec.cc_encoder_make(200, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False), 1, 1)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(bits.tolist()), theirs, sink)
    graph.run()
    assert convolutional.encode(bits).tolist() == list(sink.data())


def test_the_bit_error_rate_is_near_the_union_bound():
    random, eb_n0 = np.random.default_rng(1), 10**0.3
    bits = random.integers(0, 2, 400_000, dtype=np.uint8)
    signs = 1.0 - 2 * convolutional.encode(bits)
    errors = np.mean(convolutional.decode(signs + random.standard_normal(len(signs)) / np.sqrt(eb_n0)) != bits)
    spectrum = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433}
    bound = sum(weight * scipy.special.erfc(np.sqrt(d * eb_n0 / 2)) / 2 for d, weight in spectrum.items())
    assert bound / 3 < errors < bound


def test_extrinsic_values_recover_erased_bits():
    coded = convolutional.encode(np.random.default_rng(2).integers(0, 2, 100, dtype=np.uint8))
    llrs = 4.0 * (1 - 2.0 * coded)
    llrs[::5] = 0
    assert np.array_equal(convolutional.extrinsic(llrs) < 0, coded)


def test_the_crcs_have_their_catalogue_check_values():
    assert framing.crc16(b"123456789") == bytes.fromhex("29b1")
    assert framing.crc32(b"123456789") == bytes.fromhex("2639f4cb")


@given(st.binary(min_size=1, max_size=40), st.integers(0, 65535), st.sampled_from(["conv", "ldpc", "none"]))
def test_a_fixed_frame_decodes_under_its_own_name_only(payload, sequence, code):
    link = make_link("matrix", packet_size=40, fec=code)
    llrs = 4 - 8.0 * framing.FixedFrame(link, 1).encode(payload, sequence)
    assert framing.FixedFrame(link, 1).decode(llrs) == (payload, sequence)
    assert framing.FixedFrame(link, 2).decode(llrs) is None


@pytest.mark.parametrize(
    ("name", "snr_db", "neighbours", "distance"),
    [
        ("bpsk", 4, 1, 2),
        ("qpsk", 7, 1, 2**0.5),
        ("8psk", 12, 2 / 3, 2 * np.sin(np.pi / 8)),
        ("16qam", 14, 0.75, 0.4**0.5),
        ("64qam", 20, 7 / 12, (4 / 42) ** 0.5),
    ],
)
def test_gray_mapping_meets_its_closed_form(name, snr_db, neighbours, distance):
    random, points, noise_var = np.random.default_rng(3), constellation(name), 10 ** (-snr_db / 10)
    bits = random.integers(0, 2, 240_000, dtype=np.uint8)
    symbols = points.modulate(bits)
    llrs = points.llrs(symbols + np.sqrt(noise_var) * noise(random, len(symbols)), noise_var)
    theory = neighbours * scipy.special.erfc(distance / 2 / np.sqrt(noise_var)) / 2
    assert np.mean((llrs < 0) != bits) == pytest.approx(theory, rel=0.08)


def test_the_short_cut_for_qpsk_gives_the_max_log_llrs():
    random, qpsk = np.random.default_rng(0), constellation("qpsk")
    symbols, noise_var = noise(random, 200)[::2], random.uniform(0.1, 2, 100)
    assert qpsk.llrs(symbols, noise_var) == pytest.approx(replace(qpsk, name="any").llrs(symbols, noise_var), abs=1e-4)


@pytest.mark.parametrize("name", ["bpsk", "8psk", "16qam", "64qam"])
def test_the_soft_demapper_gives_the_posterior_mean_and_the_max_log_llrs(name):
    random, alphabet = np.random.default_rng(5), constellation(name)
    symbols, noise_var, labels = noise(random, 50), 0.1, alphabet.labels
    prior = random.normal(0, 2, (50, alphabet.bits_per_symbol)).astype(np.float32)
    metrics = -(np.abs(symbols[:, None] - alphabet.points) ** 2) / noise_var - prior @ labels.T
    evidence = (np.array([symbols.view(float), np.ones(100)]) * 2 / noise_var).astype(np.float32)
    mean, _, llrs = demap(evidence, prior, alphabet.points)
    assert mean.view(np.complex64) == pytest.approx(scipy.special.softmax(metrics, axis=1) @ alphabet.points, abs=1e-3)
    whole = np.array([metrics[:, bit == 0].max(axis=1) - metrics[:, bit == 1].max(axis=1) for bit in labels.T]).T
    assert llrs == pytest.approx((whole - prior).ravel(), abs=1e-3)
