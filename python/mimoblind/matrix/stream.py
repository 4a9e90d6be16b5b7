"""Blocks that follow each other in a stream of symbols, with the same matrices each: timing and demodulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..phy.given_constellations import GivenConstellation
from ..receiving import carrier
from .estimator import Demodulation, solve
from .identifiability import check_set
from .layout import link_modulation
from .modulation import Modulation
from .settings import MatrixLink
from .structure import Signature

MAX_BLOCK = 100_000  # symbols
_LEAST_SIGNIFICANCE = 0.85  # at which a block is worth a try; the demodulator has the last word


def block_modulation(link: MatrixLink, length: int) -> Modulation:
    """Return a link's matrices for blocks of `length` symbols, refusing a length that is not identifiable."""
    if length not in range(1, MAX_BLOCK + 1):
        raise InputError(f"block_length = {length!r} is not allowed. Use a whole number from 1 to {MAX_BLOCK}.")
    modulation = link_modulation(link, int(length))
    check_set(modulation, link.receive_antennas)
    return modulation


class BlockStream:
    """Takes symbols (antennas, n) in pieces. With `search` it finds where blocks begin, again after any that fails;
    without, the first symbol begins one."""

    def __init__(self, link: MatrixLink, length: int, search: bool = True) -> None:
        self.link, self._search = link, search
        self._modulation = block_modulation(link, length)
        self._signature = Signature(self._modulation, self._modulation.length)
        self._held: np.ndarray = np.empty((link.receive_antennas, 0), dtype=complex)
        self._position = 0  # in the stream, of the first symbol held
        self._locked = not search

    def prepare(self) -> None:
        """Run every compiled loop once."""
        block = np.resize(self._modulation.matrices[:, 0], (self.link.receive_antennas, self._modulation.length))
        self._block_start(block)
        solve(block, self._modulation, self.link.method)
        carrier.prepare()

    def process(self, symbols: np.ndarray, ended: bool = False) -> Iterator[tuple[int, Demodulation]]:
        """Yield the stream position and the result of each block that these symbols complete. NaN counts as zero."""
        length = self._modulation.length
        self._held = np.hstack([self._held, np.where(np.isfinite(symbols), symbols, 0)])
        while self._held.shape[1] >= (length if self._locked or ended else 2 * length - 1):
            if not self._locked:
                start = self._block_start(self._held[:, : 2 * length - 1])
                self._drop(length if start is None else start)
                if start is None:
                    continue
            result = solve(self._held[:, :length], self._modulation, self.link.method)
            yield self._position, result
            self._locked = result.converged or not self._search
            self._drop(length if self._locked else length // 2 + 1)  # a block that came early is still to be found

    def without_carrier(self, result: Demodulation, given: GivenConstellation) -> Demodulation:
        """Take each user's offset and phase out of its symbols, up to a rotation that leaves the alphabet as it is."""
        alphabet, limit = given.shape, self.link.max_frequency_offset / self.link.symbol_rate
        symbols = result.symbols.copy()
        for columns in self._modulation.only(result.active).columns.values():
            own = np.flatnonzero(result.active)[columns]
            found = carrier.recover(symbols[own[0]], alphabet, limit)
            symbols[own] *= np.exp(-1j * found.phase) * (given.factor / found.gain)
        return replace(result, symbols=symbols)

    def _block_start(self, symbols: np.ndarray) -> int | None:
        seen = self._signature.features(symbols / max(np.abs(symbols).max(), 1e-300))
        start = int(self._signature.sliding(seen).sum(axis=0).argmax())
        return start if self._signature.significance(seen[:, start:]).max() > _LEAST_SIGNIFICANCE else None

    def _drop(self, count: int) -> None:
        self._held, self._position = self._held[:, count:], self._position + count
