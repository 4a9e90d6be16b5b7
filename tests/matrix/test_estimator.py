import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError, matrix
from mimoblind.studies.matrix_models import CASES, Block, Case, simulate
from mimoblind.studies.papers import matrix as paper
from support import noise

METHODS = ("refined", "alternating")


def decibels(ratio):
    return 10 * np.log10(ratio)


def solved(block, method="refined"):
    return matrix.demodulate(block.received, block.matrices, owner=block.owner, method=method)


def resent(block, noise_var=0.0, **changes):
    """The block again with other matrices, symbols or channel."""
    fields = vars(block) | changes
    clean = fields["channel"] @ np.einsum("nil,ln->in", fields["matrices"], fields["symbols"])
    received = clean + np.sqrt(noise_var) * noise(np.random.default_rng(0), *clean.shape)
    return Block(**fields | {"received": received, "noise_var": noise_var})


def test_the_matrices_never_change():
    digest = hashlib.sha256(matrix.modulation_matrices(200, 4, (3, 1), seed=7).astype("<c16").tobytes())
    assert digest.hexdigest()[:16] == "cf33bcfe135dfd01"


@given(st.integers(2, 5), st.lists(st.integers(0, 4), min_size=1, max_size=3), st.integers(0, 2**31))
def test_streams_can_be_shared_out_at_will(antennas, streams, seed):
    streams = [min(count, antennas - 1) for count in streams] + [1]
    matrices = matrix.modulation_matrices(120, antennas, streams, seed)
    assert np.allclose(matrices.conj().transpose(0, 2, 1) @ matrices, np.eye(sum(streams)))
    assert np.array_equal(matrices[:50], matrix.modulation_matrices(50, antennas, streams, seed))
    owner = np.repeat(range(len(streams)), streams)
    assert np.array_equal(matrices.any(axis=0), np.arange(matrices.shape[1])[:, None] // antennas == owner)
    assert matrix.is_admissible(matrix.modulation_matrices(400, antennas, streams, seed), owner)


def test_sets_that_hide_the_channel_are_not_admissible():
    good = matrix.modulation_matrices(200, 3, 2)
    constant, twins = good[[0] * 200], good[:, :, [0, 0]]
    switching = np.eye(2)[np.arange(200) % 2][:, :, None]  # each antenna in turn: the data can absorb either gain
    assert matrix.is_admissible(good)
    assert not matrix.is_admissible(good, rank=2)
    for matrices in (constant, twins, switching, good[:5]):
        assert not matrix.is_admissible(matrices)
        with pytest.raises(InputError, match="not identifiable"):
            matrix.demodulate(np.ones((3, len(matrices))), matrices)


def test_the_reference_receiver_meets_its_closed_form():
    """With one stream, |H m|^2 is a sum of R unit exponentials, whose inverse has the mean 1 / (R - 1)."""
    random = np.random.default_rng(0)
    blocks = [resent(simulate(random, Case(2, (1,), 4), 0), noise_var=0.01) for _ in range(200)]
    error = np.mean([np.abs(block.known_channel() - block.symbols) ** 2 for block in blocks])
    assert error == pytest.approx(0.01 / 3, rel=0.1)


@pytest.mark.parametrize("snr", [10, 20, 30])
@pytest.mark.parametrize(("case", "trials"), [("A", 200), ("B", 40), ("C", 20), ("D", 20)])
def test_the_papers_experiments(case, trials, snr):
    errors = paper._trials(paper._Task(case, snr, 0, trials))
    known, alternating, refined, _ = decibels(np.median(errors, axis=0))
    assert refined - known < 1 and alternating - known < 3.5
    known, _, refined, bound = decibels(errors.mean(axis=0))
    assert bound - 0.1 < refined < known + 1.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("case", "rank"),
    [*((case, None) for case in CASES.values()), (Case(4, (1,), 4), 2), (Case(4, (2,), 5), 3), (Case(4, (1, 1), 6), 3)],
)
def test_without_noise_the_data_and_the_channel_come_back(case, rank, method):
    random = np.random.default_rng(1)
    for _ in range(3):
        block = simulate(random, case, 400, rank=rank)
        found = solved(block, method)
        assert found.converged and block.error(found.symbols) < 1e-9
        assert np.allclose(
            resent(block, channel=found.channel, symbols=found.symbols).received, block.received, atol=1e-3
        )


@pytest.mark.parametrize(("method", "loss"), [("refined", 1), ("alternating", 4)])
def test_a_rank_deficient_channel_in_noise(method, loss):
    blocks = [simulate(np.random.default_rng(seed), Case(4, (1,), 4), 25, rank=2) for seed in range(9)]
    losses = [block.error(solved(block, method).symbols) / block.error(block.known_channel()) for block in blocks]
    assert decibels(np.median(losses)) < loss


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("case", "idle"), [(Case(4, (3,), 6), 1), (Case(2, (1, 1), 4), 0), (Case(2, (1, 1), 3), 1)])
def test_an_idle_stream_or_user_comes_out_as_zeros(case, idle, method):
    block = simulate(np.random.default_rng(2), case, 400)
    block = resent(block, symbols=block.symbols * (np.arange(len(block.symbols)) != idle)[:, None])
    found = solved(block, method)
    assert found.converged and block.error(found.symbols) < 1e-9 and np.abs(found.symbols[idle]).max() < 1e-3
    if method == "refined":
        assert np.flatnonzero(~solved(resent(block, 0.01)).active).tolist() == [idle]


def test_the_predicted_errors_are_the_measured_ones():
    block = simulate(np.random.default_rng(3), CASES["C"], 15, length=3000)
    found = solved(block)
    assert found.noise_var == pytest.approx(block.noise_var, rel=0.05)
    assert found.error_var.mean() == pytest.approx(block.error(found.symbols), rel=0.1)


@given(st.integers(0, 1000), st.sampled_from([1e-150, 1, 1e150]), st.sampled_from(["bpsk", "on-off", "turning"]))
def test_any_alphabet_at_any_scale_with_a_users_own_matrices(seed, scale, alphabet):
    random = np.random.default_rng(seed)
    block = simulate(random, Case(3, (1, 1), 4), 400)
    # Orthonormal across users, as in the paper
    shared = np.array([np.linalg.qr(matrix)[0] for matrix in noise(random, 200, 3, 2)])
    matrices = 50 * np.tile(shared, (1, 2, 1)) * (block.matrices != 0)
    bits = random.integers(2, size=(2, 200))
    symbols = {"bpsk": 1 - 2.0 * bits, "on-off": bits + 0j, "turning": 1j**bits * np.exp(0.3j * np.arange(200))}
    block = resent(block, matrices=matrices, symbols=symbols[alphabet])
    found = matrix.demodulate(block.received * scale, matrices)
    assert found.converged and block.error(found.symbols) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_block_that_did_not_converge_is_flagged(method):
    random = np.random.default_rng(4)
    block = simulate(random, CASES["A"], 30)
    rank_one = simulate(random, CASES["A"], 400, rank=1)
    for received in (noise(random, 2, 200), np.zeros((2, 200)), np.ones((2, 200)), np.roll(block.received, 1, axis=1)):
        found = matrix.demodulate(received, block.matrices, method=method)
        assert not found.converged and np.isfinite(found.symbols).all()
    assert "streams <= rank(H) - 1" in solved(rank_one, method).problem


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"received": np.ones((2, 200))}, r"streams <= rank\(H\) - 1"),
        ({"matrices": matrix.modulation_matrices(200, 2, 2), "owner": [0, 0]}, r"streams <= rank\(H_u\) - 1"),
        ({"received": np.ones((4, 3)), "matrices": matrix.modulation_matrices(3, 2, (1, 1))}, "at least 7 symbols"),
        ({"matrices": matrix.modulation_matrices(200, 4, 2)}, "share a transmit antenna"),
        ({"received": np.ones((200, 4))}, "antennas, time"),
        ({"received": np.full((4, 200), np.nan)}, "NaN"),
        ({"received": np.ones((600, 200))}, "too many"),
        ({"matrices": np.ones((200, 4))}, "shaped"),
        ({"matrices": np.zeros((200, 4, 2))}, "zero in all"),
        ({"owner": [0]}, "each of the 2 streams"),
        ({"method": "best"}, "refined, alternating"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, words):
    good = {"received": np.ones((4, 200)), "matrices": matrix.modulation_matrices(200, 2, (1, 1)), "owner": [0, 1]}
    with pytest.raises(InputError, match=words):
        matrix.demodulate(**good | changes)


def test_the_figures_hold_every_role():
    figures = paper.figures(True, lambda function, tasks: [function(task._replace(trials=1)) for task in tasks])
    assert tuple(figure.name for figure in figures) == paper.NAMES
    for figure in figures:
        assert {curve.role for curve in figure.curves} == {"paper", "baseline", "default", "bound"}
        assert all(curve.y[-1].value < curve.y[0].value - 10 for curve in figure.curves)
