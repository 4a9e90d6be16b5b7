from dataclasses import replace

import numpy as np
import pytest
import scipy.special
from gnuradio import blocks, fec, gr
from hypothesis import given
from hypothesis import strategies as st

from mimoblind.phy import convolutional, framing
from mimoblind.phy.constellations import constellation
from support import noise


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


@given(st.binary(min_size=1, max_size=40), st.integers(0, 65535), st.sampled_from(["conv", "none"]))
def test_a_fixed_frame_decodes_under_its_own_name_only(payload, sequence, code):
    llrs = 1 - 2.0 * framing.FixedFrame(40, code, 1).encode(payload, sequence)
    assert framing.FixedFrame(40, code, 1).decode(llrs) == (payload, sequence)
    assert framing.FixedFrame(40, code, 2).decode(llrs) is None


@pytest.mark.parametrize(
    ("name", "snr_db", "neighbours", "distance"),
    [
        ("bpsk", 4, 1, 2),
        ("qpsk", 7, 1, 2**0.5),
        ("8psk", 12, 2 / 3, 2 * np.sin(np.pi / 8)),
        ("16qam", 14, 0.75, 0.4**0.5),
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
