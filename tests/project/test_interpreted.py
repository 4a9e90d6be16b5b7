"""Compiled kernels check no index. The interpreter does, so it runs them here on an awkward link."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from mimoblind import make_link, preparation
from mimoblind.studies.trials import run_trial
link = make_link("cooperative", packet_size=5, samples_per_symbol=3, training_length=31)
with preparation.on_demand(link.scheme):
    assert run_trial(link, 1, gap=300, snr=35).lost == 0
    assert not run_trial(link, 1, gap=300, snr=25, delay_spread=0.7, doppler=300).wrong
"""


@pytest.mark.extra
def test_every_index_is_within_its_array():
    subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
