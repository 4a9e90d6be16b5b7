"""The LDPC codes, against py3gpp's encoder and the limits of theory."""

from fractions import Fraction

import numpy as np
import py3gpp
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from py3gpp.nrDLSCHInfo import getCBSInfo, getZarray
from py3gpp.nrLDPCEncode import _encode_thangaraj, _load_basegraph

from mimoblind import InputError
from mimoblind.fec import LdpcCode, make_code
from mimoblind.fec.code import interleaver, to_bits
from mimoblind.link import CODE_RATES


def heard(bits, es_n0_db, random):
    """The LLRs of BPSK in white noise."""
    snr = 2 * 10 ** (es_n0_db / 10)
    return (2 * snr * (1.0 - 2 * bits + random.standard_normal(len(bits)) / np.sqrt(snr))).astype(np.float32)


def their_codeword(bits, graph):
    """py3gpp's nrLDPCEncode takes the wrong set of shifts for a short block, so the set is chosen here."""
    info = getCBSInfo(len(bits), graph)
    block = np.r_[bits, np.full(info["F"], -1)].astype(int)
    if info["K"] > 640:
        return py3gpp.nrLDPCEncode(block[:, None], graph, algo="thangaraj")
    (lifting_set,) = (number for number, sizes in enumerate(getZarray()) if info["Zc"] in sizes)
    word = _encode_thangaraj(_load_basegraph(lifting_set, graph), info["Zc"], np.maximum(block, 0))
    word[len(bits) : info["K"]] = -1
    return word[2 * info["Zc"] :, None]


# Both graphs, with each of their eight sets of lifting sizes
@pytest.mark.parametrize(
    ("size", "rate", "graph"),
    [(size, "1/2", 2) for size in (5, 24, 30, 70, 78, 100, 110, 120, 132, 150, 160, 180, 480)]
    + [(size, "5/6", 1) for size in (88, 99, 110, 121, 132, 143, 154, 165, 1004)]
    + [(20, "3/4", 2), (132, "1/3", 2), (132, "2/3", 2), (132, "3/4", 1), (481, "1/3", 1), (1508, "2/3", 1)],
)
def test_every_redundancy_version_agrees_with_py3gpp(size, rate, graph):
    code, data = LdpcCode(size, Fraction(rate)), np.random.default_rng(size).bytes(size)
    words = np.hstack([their_codeword(block, graph) for block in np.split(to_bits(data), 1 + (size > 1056))])
    assert 0 <= code.bits - 8 * size / Fraction(rate) < 2
    for version in range(4):
        theirs = py3gpp.nrRateMatchLDPC(words, code.bits, version, "BPSK", 1)
        assert np.array_equal(code.encode(data, version), theirs[interleaver(code.bits)])


@pytest.mark.parametrize("rate", CODE_RATES)
def test_every_packet_length_decodes(rate):
    random = np.random.default_rng(0)
    for size in [*range(5, 100), *range(100, 1509, 11), 480, 481, 1056, 1057, 1508]:
        code, data = make_code("ldpc", size, rate), random.bytes(size)
        assert code.decode(heard(code.encode(data), 9, random)) == data, size


def test_one_percent_is_lost_between_the_finite_length_limit_and_one_and_a_half_decibels():
    code, random = make_code("ldpc", 132), np.random.default_rng(1)

    def loss(eb_n0_db):
        words = [random.bytes(132) for _ in range(1000)]
        return np.mean([code.decode(heard(code.encode(data), eb_n0_db - 3.01, random)) != data for data in words])

    assert loss(1.5) <= 0.01 < loss(0.7)


def test_the_soft_output_is_extrinsic_and_as_sure_as_it_is_right():
    code, random = make_code("ldpc", 132), np.random.default_rng(2)
    bits = [code.encode(random.bytes(132)) for _ in range(30)]
    llrs = [heard(each, -2.8, random) for each in bits]  # below the threshold, where the turbo loop needs it
    extrinsic, signs = np.concatenate([code.extrinsic(each) for each in llrs]), 1.0 - 2 * np.concatenate(bits)
    wrong = np.mean(extrinsic * signs < 0)
    assert wrong < 0.4 and wrong == pytest.approx(scipy.special.expit(-np.abs(extrinsic)).mean(), abs=0.03)
    assert abs(np.corrcoef(extrinsic * signs, np.concatenate(llrs) * signs)[0, 1]) < 0.1


def test_fresh_parity_decodes_where_a_repeat_does_not():
    code, random, fresh, repeated = make_code("ldpc", 132, "5/6"), np.random.default_rng(3), 0, 0
    for data in (random.bytes(132) for _ in range(40)):
        first, again, other = (heard(code.encode(data, version), -1.5, random) for version in (0, 0, 2))
        repeated += code.decode(first + again) == data
        fresh += code.decode_versions({0: first, 2: other}) == data
    assert fresh >= 39 and repeated <= 4
    with pytest.raises(InputError, match="redundancy version"):
        code.encode(bytes(132), 4)


@given(st.binary(min_size=5, max_size=200), st.sampled_from(CODE_RATES), st.floats(3, 1e30))
def test_llrs_of_any_strength_decode_and_keep_the_checks(data, rate, strength):
    code = make_code("ldpc", len(data), rate)
    llrs = ((1.0 - 2 * code.encode(data)) * strength).astype(np.float32)
    assert code.decode(llrs) == data and code.parity_score(llrs) == np.inf
    assert np.all(code.extrinsic(llrs) * np.sign(llrs) >= 0)


def test_silence_and_noise_keep_no_checks():
    code = make_code("ldpc", 132)
    for llrs in (np.zeros(code.bits), np.random.default_rng(4).normal(0, 5, code.bits)):
        assert code.parity_score(llrs) == 0 and np.isfinite(code.extrinsic(llrs)).all()
