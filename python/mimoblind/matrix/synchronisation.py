"""From a blind separation to one user's upright symbols: its CFO and phase from the data, its rotation from pilots."""

from collections.abc import Iterator

import numpy as np

from ..phy.rows import phasors
from ..receiving import carrier
from .layout import StreamLayout


def carrier_phases(
    layout: StreamLayout, symbols: np.ndarray, noise_var: np.ndarray, max_cfo: float
) -> Iterator[np.ndarray]:
    """Yield the phase (time,) of unbiased `symbols` (streams, time), and then again with any slips undone.

    `noise_var` is each symbol's, and `max_cfo` is in cycles per symbol.
    """
    alphabet, time, pilots = layout.alphabet, np.arange(symbols.shape[1]), layout.pilot_times
    # Shrinking the unreliable symbols weighs them down; QAM bears only so much of that.
    weighed = symbols * np.minimum((2 if alphabet.name.endswith("qam") else 1) / (1 + noise_var), 1)
    found = carrier.recover(weighed[0], alphabet, max_cfo)
    cfo, phase = found.offset, found.phase - 2 * np.pi * found.offset * time
    if len(symbols) > 1:
        together = (weighed * phasors(-2 * np.pi * cfo * time)).T.ravel()
        phase = carrier.recover(together, alphabet, 0.0).phase[len(symbols) // 2 :: len(symbols)]

    # The data leave a rotation open, and CFOs that differ by one rotation per symbol. The pilots choose.
    cfos = cfo + np.arange(-2, 3) / alphabet.symmetry
    cfos = cfos[(np.abs(cfos) <= 1.05 * max_cfo) | (cfos == cfo)]
    heard = weighed[0, pilots] * layout.pilots.conj() * np.exp(-1j * phase[pilots])
    matches = np.outer(np.exp(-2j * np.pi * np.outer(cfos, pilots)) @ heard, alphabet.rotations.conj())
    best, turn = np.unravel_index(matches.real.argmax(), matches.shape)
    step = 2 * np.pi / alphabet.symmetry
    phase = phase + turn * step + 2 * np.pi * cfos[best] * time
    yield phase

    # Phase noise causes slips by a whole rotation. One is believed where two pilots in a row agree on it.
    errors = np.angle(symbols[0, pilots] * layout.pilots.conj() * np.exp(-1j * phase[pilots]))
    turns = np.exp(1j * step * np.rint(errors / step))
    sure = np.flatnonzero(np.abs(np.diff(turns)) < 1e-6)
    sure = np.union1d(sure, sure + 1)
    if len(sure) and np.abs(turns[sure] - 1).max() > 1e-6:
        yield phase + step * np.rint(np.interp(time, pilots[sure], np.unwrap(np.angle(turns[sure]))) / step)
