"""Stage blocks of matrix modulation, for building a chain of your own. Both work at one sample per symbol.

symbols -> precoder -> channel -> demodulator -> symbols
"""

from pathlib import Path
from typing import Any, cast

import numpy as np

from mimoblind import Link
from mimoblind.matrix.settings import MatrixLink
from mimoblind.matrix.stream import BlockStream, block_modulation
from mimoblind.phy.given_constellations import blind_constellation
from mimoblind.schemes import as_link

from .metadata.bursts import BurstBlock, burst_tags
from .metadata.messages import to_pmt
from .runtime.alignment import TimeAligner
from .runtime.base import LOST_COUNT, Block, Claim, Tag

__all__ = ["demodulator", "precoder"]


def _matrix(link: Link | str | Path) -> MatrixLink:
    return cast(MatrixLink, as_link(link, "matrix"))


class precoder(BurstBlock):
    """Spreads user `index`'s streams, one per input, over its antennas, one per output.

    The matrices start again every `block_length` symbols, where a packet_len tag is put. Streams of unit
    power give unit power summed over the antennas.
    """

    def __init__(self, link: Link | str | Path, index: int = 0, block_length: int = 200) -> None:
        link = _matrix(link)
        link.check_transmitter(index)
        self._matrices = block_modulation(link, block_length).of(index)
        antennas, streams, length = self._matrices.shape
        super().__init__("matrix precoder", fixed_length=length, inputs=streams, outputs=antennas)
        self.claim = Claim(f"number {index}", ("precoder", link))

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        return (self._matrices * burst).sum(axis=1)


class demodulator(Block):
    """Finds each block's symbols and channel, with one input per antenna and one output per stream, user by user.

    A block that converged comes out with a packet_len tag, and its estimates on port `estimates`. Any other is
    withheld, counted in `failed` and reported on the port of that name. With `search`, block timing comes from
    the modulation's structure; otherwise the first symbol begins a block. `recover_carrier` takes each user's
    offset and phase out. The symbols are those of `constellation`, or else of the link's modulation.
    """

    def __init__(
        self,
        link: Link | str | Path,
        block_length: int = 200,
        search: bool = True,
        recover_carrier: bool = False,
        constellation: Any = None,
    ) -> None:
        self.link = _matrix(link)
        self._given = blind_constellation(self.link.modulation if constellation is None else constellation)
        self._stream = BlockStream(self.link, block_length, search)
        self._stream.prepare()
        antennas, streams = self.link.receive_antennas, sum(self.link.user_streams)
        joiner = TimeAligner(self.link.symbol_rate, self.warn_once, check_rate=False)  # a matched filter came before
        super().__init__(
            "blind matrix demodulator", antennas, streams, publishes=["estimates", "failed"], joiner=joiner
        )
        self.good = self.failed = 0
        self._search, self._recover_carrier = search, recover_carrier

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        self._deliver(samples, ended=False)

    def finish(self) -> None:
        self._deliver(np.empty((self.link.receive_antennas, 0)), ended=True)

    def resume(self) -> None:
        if not self._search:
            self.warn_once(LOST_COUNT)

    def _change_link(self, link: MatrixLink) -> None:
        self.link = self._stream.link = link

    def _change_recover_carrier(self, recover_carrier: bool) -> None:
        self._recover_carrier = recover_carrier

    def _deliver(self, samples: np.ndarray, ended: bool) -> None:
        for position, result in self._stream.process(samples, ended):
            if not result.converged:
                self.failed += 1
                self.publish("failed", to_pmt({"sample": position, "problem": result.problem}))
                continue
            self.good += 1
            if self.has_subscribers("estimates"):
                fields = {name: getattr(result, name) for name in ("channel", "noise_var", "active", "iterations")}
                self.publish("estimates", to_pmt({"sample": position, **fields}))
            if self._recover_carrier:
                symbols = self._stream.without_carrier(result, self._given).symbols
            else:
                symbols = result.symbols * abs(self._given.factor)
            self.emit(symbols, burst_tags(symbols.shape[1], [Tag(0, "matrix_sample", to_pmt(position))]))
