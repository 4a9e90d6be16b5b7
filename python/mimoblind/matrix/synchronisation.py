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
    alphabet, pilots, step = layout.alphabet, layout.pilot_times, 2 * np.pi / layout.alphabet.symmetry
    # Shrinking the unreliable symbols weighs them down; QAM bears only so much of that.
    weighed = symbols * np.minimum((2 if alphabet.name.endswith("qam") else 1) / (1 + noise_var), 1)
    found = carrier.recover(weighed[0], alphabet, max_cfo)
    cfo, phase, time = found.offset, found.phase, np.arange(symbols.shape[1])
    if len(symbols) > 1:
        together = (weighed * phasors(-2 * np.pi * cfo * time)).T.ravel()
        phase = (
            carrier.recover(together, alphabet, 0.0).phase[len(symbols) // 2 :: len(symbols)] + 2 * np.pi * cfo * time
        )

    # The data leave a rotation open, and CFOs that differ by one rotation per symbol. The pilots choose.
    heard = weighed[0].take(pilots) * layout.pilots.conj() * np.exp(-1j * phase.take(pilots))
    aliases = [n for n in range(-2, 3) if not n or abs(cfo + n / alphabet.symmetry) <= 1.05 * max_cfo]
    sums = [complex(np.exp(-1j * step * n * pilots) @ heard if n else heard.sum()) for n in aliases]
    rotations = list(enumerate(alphabet.rotations.tolist()))
    _, alias, turn = max(
        ((each / rotation).real, n, k) for n, each in zip(aliases, sums, strict=True) for k, rotation in rotations
    )
    phase = phase + (step * (turn + alias * time) if alias else step * turn)
    yield phase

    # Phase noise causes slips by a whole rotation. One is believed where two pilots in a row agree on it.
    errors = np.angle(symbols[0, pilots] * layout.pilots.conj() * np.exp(-1j * phase[pilots]))
    turns = np.exp(1j * step * np.rint(errors / step))
    sure = np.flatnonzero(np.abs(np.diff(turns)) < 1e-6)
    sure = np.union1d(sure, sure + 1)
    if len(sure) and np.abs(turns[sure] - 1).max() > 1e-6:
        yield phase + step * np.rint(np.interp(time, pilots[sure], np.unwrap(np.angle(turns[sure]))) / step)
