import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError, multicell
from mimoblind.multicell.subspace import signal_subspace
from mimoblind.phy.constellations import constellation
from mimoblind.studies.multicell_model import Cells
from mimoblind.studies.papers.multicell import symbol_errors
from support import noise


def error_rates(cells, blocks, training="short", **keys):
    """Return each home user's symbol error rate."""
    random, wrong = np.random.default_rng(0), []
    keys = {"constellation": cells.modulation, "noise_var": 1, "max_offset": cells.max_offset} | keys
    for _ in range(blocks):
        block = cells.draw(random)
        found = multicell.estimate(block.received, *getattr(block, training), **keys)
        wrong.append(np.abs(found.symbols - block.symbols[:3]) > 1e-6)
    return np.mean(wrong, axis=(0, 2))


@pytest.mark.parametrize("noise_var", [1, None])
@pytest.mark.parametrize(
    ("cells", "blocks"), [(Cells(8), 200), (Cells(100), 40), (Cells(16, modulation="qpsk"), 80)], ids=str
)
def test_refined_meets_its_target_in_the_papers_cells(cells, blocks, noise_var):
    assert error_rates(cells, blocks, noise_var=noise_var).mean() <= 1e-3


def test_the_papers_method_serves_its_strongest_user_by_rank_but_not_as_printed():
    cells = Cells(100)
    assert error_rates(cells, 500, method="evd_ilsp", gains=cells.gains)[0] <= 5e-3
    printed = error_rates(cells, 100, method="evd", rule="nearest", gains=cells.gains)
    assert printed.mean() > 3 * error_rates(cells, 100, "reused", method="pilot").mean() > 0


@pytest.mark.parametrize("cells", [Cells(100, power=-10), Cells(16, power=-5), Cells(8)], ids=str)
def test_refined_is_never_much_worse_than_pilots_with_ilsp(cells):
    assert error_rates(cells, 50, "reused").mean() < 1.5 * error_rates(cells, 50, "reused", method="pilot_ilsp").mean()


@pytest.mark.parametrize(("name", "symbols"), [("bpsk", 100), ("qpsk", 100), ("8psk", 400), ("16qam", 600)])
def test_refined_finds_every_user_with_its_own_offset(name, symbols):
    cells, random = Cells(16, symbols, power=25, modulation=name, max_offset=0.005), np.random.default_rng(1)
    for _ in range(4):
        block = cells.draw(random)
        found = multicell.estimate(block.received, *block.short, constellation=name, max_offset=0.005)
        assert np.allclose(found.symbols, block.symbols[:3]) and np.std(found.soft - found.symbols) < 0.05
        assert np.abs(found.offset - block.offset[:3]).max() < 1e-4
        assert np.linalg.norm(found.channel - block.channel[:, :3]) < 0.03 * np.linalg.norm(found.channel)
        assert found.explained and found.others.shape == (16, 6) and found.noise_var == pytest.approx(1, rel=0.1)


def test_the_channel_error_is_on_the_known_symbol_bound():
    cells, random = Cells(16), np.random.default_rng(2)
    blocks = [cells.draw(random) for _ in range(40)]
    errors = [multicell.estimate(b.received, *b.short).channel - b.channel[:, :3] for b in blocks]
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(1 / (100 - 9), rel=0.15)


@given(
    users=st.integers(1, 5),
    spare=st.integers(0, 20),
    name=st.sampled_from(["bpsk", "qpsk"]),
    scale=st.sampled_from([1e-30, 1, 1e30]),
    method=st.sampled_from(["refined", "pilot", "pilot_ilsp"]),
    seed=st.integers(0, 999),
)
def test_without_noise_the_result_is_exact_at_any_scale(users, spare, name, scale, method, seed):
    random = np.random.default_rng(seed)
    channel, training = scale * noise(random, users + spare, users), np.fft.fft(np.eye(users))
    symbols = random.choice(constellation(name).points, (users, 150))
    found = multicell.estimate(channel @ symbols, channel @ training, training, constellation=name, method=method)
    assert np.allclose(found.symbols, symbols) and np.allclose(found.channel / scale, channel / scale, atol=1e-6)


@pytest.mark.parametrize("rule", ["rank", "nearest"])
def test_evd_is_exact_for_orthogonal_channels_and_symbols(rule):
    powers = np.array([2.0, 9, 4, 1])
    channel = np.fft.fft(np.eye(16))[:, :4] * np.sqrt(powers) * np.exp(1j * np.arange(4))
    symbols = 1.0 - 2 * ((np.arange(16) >> np.arange(4)[:, None]) & 1)
    keys = {"gains": (powers[:2], powers[2:]), "noise_var": 0, "method": "evd", "rule": rule}
    found = multicell.estimate(channel @ symbols, channel[:, :2].sum(axis=1), np.ones(2), **keys)
    assert np.allclose(found.channel, channel[:, :2]) and np.array_equal(found.symbols, symbols[:2])


def test_detectors_have_their_closed_form_errors():
    random = np.random.default_rng(3)
    channel, symbols = noise(random, 6, 4), noise(random, 4, 50_000)
    received, gram = channel @ symbols + noise(random, 6, 50_000), channel.conj().T @ channel
    power, least = gram.diagonal().real, np.linalg.inv(gram + np.eye(4)).diagonal().real
    expected = {
        "zf": np.linalg.inv(gram).diagonal().real,
        "mmse": least / (1 - least),
        "mrc": (np.sum(np.abs(gram) ** 2, axis=1) + power) / power**2 - 1,
    }
    for detector, error in expected.items():
        assert np.var(multicell.detect(received, channel, detector, 1.0) - symbols, axis=1) == pytest.approx(
            error, 0.03
        )


@pytest.mark.parametrize("antennas", [16, 200])
def test_users_and_noise_are_counted(antennas):
    random = np.random.default_rng(4)
    space = signal_subspace(Cells(antennas).draw(random).received)
    assert space.heard == 9 and space.noise_var == pytest.approx(1, rel=0.15)
    assert signal_subspace(noise(random, antennas, 100)).heard == 0


def test_a_block_that_cannot_be_separated_is_flagged():
    random = np.random.default_rng(5)
    received = 30 * noise(random, 8, 3) @ noise(random, 3, 100) + noise(random, 8, 100)
    assert not multicell.estimate(received, received[:, :1], np.ones((3, 1)), constellation="qpsk").explained


@pytest.mark.parametrize("method", ["refined", "evd_ilsp", "pilot_ilsp"])
@pytest.mark.parametrize("max_offset", [0, 0.01])
@pytest.mark.filterwarnings("error")
def test_silence_gives_finite_numbers(method, max_offset):
    keys = {"gains": ([1, 2], []), "method": method, "max_offset": max_offset}
    found = multicell.estimate(np.zeros((4, 50)), np.zeros((4, 2)), np.eye(2), **keys)
    assert np.isfinite(found.soft).all() and not found.channel.any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"received": np.full((4, 50), np.nan)}, "NaN"),
        ({"received": np.ones((4, 3))}, "too few"),
        ({"received": np.ones((2000, 4))}, "over the limit"),
        ({"received_training": np.ones((3, 1))}, "received_training has shape"),
        ({"training": np.zeros((2, 1))}, "not all zero"),
        ({"method": "evd"}, "gains"),
        ({"method": "pilot"}, "independent training"),
        ({"method": "ls"}, "method"),
        ({"noise_var": -1}, "noise_var"),
        ({"max_offset": 500}, "cycles per symbol"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, cause):
    good = {"received": np.ones((4, 50)), "received_training": np.ones((4, 1)), "training": np.ones((2, 1))}
    with pytest.raises(InputError, match=cause):
        multicell.estimate(**good | change)


def test_the_studys_bound_is_on_its_closed_form_and_under_every_receiver():
    cells, random = Cells(4, power=-3), np.random.default_rng(6)
    blocks = [cells.draw(random) for _ in range(1000)]
    counted = np.mean([block.lone_users().real * block.symbols[:3].real < 0 for block in blocks])
    assert counted == pytest.approx(cells.lone_user_error(), rel=0.06)
    errors = symbol_errors((Cells(16, power=-3), 0)).sum(axis=(0, 2))
    assert errors.argmin() == len(errors) - 1
