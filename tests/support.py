"""What tests in several folders need."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mimoblind import make_receiver

ROOT = Path(__file__).resolve().parents[1]


def extra(*values):
    """Return a case of a parametrised test that runs only with --all."""
    return pytest.param(*values, marks=pytest.mark.extra)


def real_data(name):
    """Return a path under MIMOBLIND_DATA, or skip the test."""
    path = Path(os.environ.get("MIMOBLIND_DATA", ROOT.parent / "shared" / "data"), name)
    if not path.exists():
        pytest.skip(f"the real recording {name} is absent; set MIMOBLIND_DATA to the folder that holds it")
    return path


def mimoblind(*arguments, status=0, **options):
    """Run the command as a user would, and check its exit status and that it shows no traceback."""
    command = [sys.executable, "-m", "mimoblind_cli", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def write_link(folder, link):
    path = Path(folder, "link.toml")
    path.write_text(link.to_toml())
    return path


def noise(random, *shape):
    """Circular Gaussian values of unit variance."""
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def receive(link, samples, cuts=()):
    """Return the packets in `samples`, given to a new receiver in pieces that end at `cuts`."""
    receiver = make_receiver(link)
    pieces = np.hsplit(samples, sorted(cuts))
    return [packet for piece in pieces for packet in receiver.process(piece)] + receiver.flush()


def measured_gains(name, receive_antennas, taps=1):
    """Return Wi-Fi channels (packets, receive, 2, taps) of unit mean power: the strongest run of taps."""
    response = np.load(real_data(f"wifi-csi/{name}.npz"))["H"][:, :, :receive_antennas]
    if taps == 1:
        gains = response[:, response.shape[1] // 4, ..., None]
    else:
        impulse = np.moveaxis(np.fft.ifft(response, axis=1), 1, -1)
        peaks = np.sum(np.abs(impulse) ** 2, axis=(1, 2)).argmax(axis=1)
        gains = np.array([np.roll(h, 1 - peak, axis=-1)[..., :taps] for h, peak in zip(impulse, peaks, strict=True)])
    return gains / np.sqrt(taps * np.mean(np.abs(gains) ** 2, axis=(1, 2, 3), keepdims=True))
