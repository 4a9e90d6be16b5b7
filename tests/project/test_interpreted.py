"""Compiled kernels check no index. The interpreter does, so it runs them here on awkward links."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import json, sys
from mimoblind import make_link, preparation
from mimoblind.studies.trials import run_trial
link = make_link(**json.loads(sys.argv[1]))
with preparation.on_demand(link.scheme):
    assert run_trial(link, 1, gap=300, snr=35).lost == 0
    assert not run_trial(link, 1, gap=300, snr=25, delay_spread=0.7, doppler=300).wrong
"""
LINKS = [
    '{"scheme": "cooperative", "packet_size": 5, "samples_per_symbol": 3, "training_length": 31}',
    '{"scheme": "correlative", "packet_size": 3, "modulation": "bpsk"}',
    '{"scheme": "matrix", "packet_size": 3}',
    '{"scheme": "multicell", "packet_size": 3, "receive_antennas": 5}',
]


@pytest.mark.extra
@pytest.mark.parametrize("keys", LINKS)
def test_every_index_is_within_its_array(keys):
    subprocess.run([sys.executable, "-c", PROGRAM, keys], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
