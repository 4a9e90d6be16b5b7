"""Two radios at once on eight antennas: the RENEW project's Iris capture, one OFDM subcarrier at a time."""

import itertools

import numpy as np
import pytest

from mimoblind import multicell
from mimoblind.phy.constellations import constellation
from support import real_data

START, SYMBOLS = 73, 46
PILOTS = {7: 1, 21: 1, 43: -1, 57: 1}
DATA = [k for k in [*range(1, 27), *range(38, 64)] if k not in PILOTS]
# The long training symbol of IEEE 802.11a, on subcarriers -26 to 26
LONG_TRAINING = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
QPSK = constellation("qpsk")
# One symbol from both users at once. It tells them from spurious ones, and cannot give either's channel.
NAMING = np.exp(2j * np.pi * np.arange(2)[:, None] / 8)


@pytest.fixture(scope="module")
def capture():
    """Return the data (bins, antennas, time), how NAMING is heard (bins, antennas, 1), and zero forcing's symbols."""
    samples = np.load(real_data("renew-iris-8x2/captures.npz"))["qpsk"].astype(complex)
    early = START - 4  # stay inside the prefix
    sent = np.ones(64)
    sent[np.arange(-26, 27)] = [-1 if sign == "-" else 1 for sign in LONG_TRAINING]
    training = samples[:, early : early + 320].reshape(8, 2, 160)[..., 32:].reshape(8, 2, 2, 64).mean(axis=2)
    channel = np.moveaxis(np.fft.fft(training) / sent, 2, 0)
    data = np.moveaxis(np.fft.fft(samples[:, early + 320 :][:, : 80 * SYMBOLS].reshape(8, -1, 80)[..., 16:]), 2, 0)
    forced = np.linalg.pinv(channel) @ data
    forced *= np.exp(-1j * np.angle(sum(sign * forced[k] for k, sign in PILOTS.items())))
    reference = QPSK.nearest(forced)
    assert np.mean(np.abs(forced - reference)[DATA] ** 2) < 0.03
    return data, channel @ NAMING, reference


@pytest.mark.parametrize("max_offset", [0.006, 0.02])
def test_blind_separation_agrees_with_trained_zero_forcing(capture, max_offset):
    data, heard, reference = capture
    agreement = []
    for k in DATA:
        # The order and rotation that fit best are counted.
        found = multicell.estimate(data[k], heard[k], NAMING, constellation="qpsk", max_offset=max_offset).symbols
        same = np.abs(found[:, None, None] * 1j ** np.arange(4)[:, None] - reference[k][:, None]) < 1e-6
        best = same.mean(axis=3).max(axis=2)
        agreement.append(max(best[[0, 1], order].mean() for order in itertools.permutations(range(2))))
    print(f"agreement {np.mean(agreement):.4f}, worst subcarrier {min(agreement):.3f}")
    assert np.mean(agreement) >= 0.99
