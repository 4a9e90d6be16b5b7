import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import make_link
from mimoblind.phy import pulses
from mimoblind.phy.constellations import constellation
from mimoblind.receiving.buffering import BurstReceiver
from mimoblind.receiving.energy_detector import EnergyScan
from support import noise

SYMBOLS = 600
LENGTH = pulses.shaped_length(SYMBOLS, 4)


class Finder(BurstReceiver):
    def __init__(self, length=LENGTH, spread=0, accept=True):
        super().__init__(make_link("cooperative", receive_antennas=2))
        self.energy = EnergyScan(length, 4, margin=32, spread=spread)
        self.lookback, self.accept, self.finds = self.energy.lookback, accept, []

    def prepare(self):
        self.energy.prepare()

    def _scan(self, start):
        return self.energy.scan(start, self.counts, self._take)

    def _take(self, find):
        self.finds.append(find)
        yield list
        return find.start if self.accept else None

    def starts(self, samples, cuts=()):
        for piece in np.hsplit(samples, sorted(cuts)):
            self.process(piece)
        self.flush()
        return [find.start for find in self.finds]


def stream(random, starts, total, snrs, symbols=SYMBOLS):
    samples = 2 * noise(random, 2, total)
    for start, snr in zip(starts, np.broadcast_to(snrs, len(starts)), strict=True):
        burst = pulses.shape(random.choice(constellation("qpsk").points, (1, symbols)), 4, 0.35)
        samples[:, start : start + burst.shape[1]] += 10 ** (snr / 20) * np.exp(7j * random.random((2, 1))) * burst
    return samples


@given(
    gap=st.sampled_from([0, 1, 30, 200, 1000, 7001]),
    lead=st.sampled_from([0, 3, 150, 5000]),
    gain=st.sampled_from([1e-20, 1e-4, 1, 1e15]),
    dc=st.sampled_from([0, 300 - 100j]),
    seed=st.integers(0, 999),
)
def test_every_burst_is_found_at_any_gap_gain_and_dc_however_the_stream_is_cut(gap, lead, gain, dc, seed):
    random = np.random.default_rng(seed)
    starts = lead + np.arange(6) * (LENGTH + gap)
    samples = gain * (stream(random, starts, starts[-1] + LENGTH, random.uniform(10, 35, 6)) + dc)
    found = Finder().starts(samples)
    assert len(found) == 6 and np.abs(found - starts).max() <= 12
    assert Finder().starts(samples, random.integers(0, samples.shape[1], 9)) == found


@pytest.mark.parametrize(("symbols", "snr"), [(SYMBOLS, 1), (40, 15), (SYMBOLS, 200)])
def test_weak_short_and_noiseless_bursts_are_found(symbols, snr):
    starts = 900 + 5003 * np.arange(20)
    samples = stream(np.random.default_rng(1), starts, 105_000, snr, symbols)
    found = Finder(pulses.shaped_length(symbols, 4)).starts(samples)
    assert len(found) == 20 and np.median(np.abs(found - starts)) <= 8


def test_touching_bursts_of_unsynchronised_users_are_found():
    random = np.random.default_rng(2)
    starts = np.arange(12) * LENGTH
    samples = sum(stream(random, starts + delay, 12 * LENGTH + 120, 22) for delay in (0, 120))
    found = Finder(spread=160).starts(samples)
    assert len(found) == 12 and np.abs(found - starts - 60).max() <= 160


def test_a_find_is_free_of_dc_and_keeps_its_scale():
    clean = stream(np.random.default_rng(3), [3000], 9000, 40)
    finder = Finder()
    (start,) = finder.starts(clean + 500j)
    (find,) = finder.finds
    assert np.abs(find.samples * find.scale - clean[:, start - 32 : start + LENGTH + 32]).max() < 0.5
    assert np.mean(np.abs(find.samples) ** 2) == pytest.approx(1, rel=1e-3)


def test_noise_zeros_and_a_tone_give_next_to_no_finds():
    hiss = noise(np.random.default_rng(4), 2, 400_000)
    assert Finder().starts(hiss) == Finder().starts(0 * hiss) == []
    assert len(Finder(accept=False).starts(hiss + 30 * np.exp(0.1j * np.arange(400_000)))) <= 1


def test_a_rejected_find_does_not_hide_the_next():
    starts = 100 + np.arange(5) * LENGTH
    found = Finder(accept=False).starts(stream(np.random.default_rng(5), starts, 6 * LENGTH, 20))
    assert len(found) == 5 and np.abs(found - starts).max() <= 8
