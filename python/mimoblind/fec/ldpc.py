"""The LDPC codes of 5G NR, 3GPP TS 38.212: choice of graph, encoding and rate matching, at any packet length."""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from ..phy.compiled import kernel, zeros
from ..settings import one_of
from .base_graphs import CORE_ROWS, INFORMATION_COLUMNS, LIFTING_SETS, Graph, lifted_graph
from .belief_propagation import propagate
from .code import interleaver, to_bits

ITERATIONS = 50  # at most; a strong signal needs one or two
_FEEDBACK_ITERATIONS = 12
_PUNCTURED_COLUMNS = 2  # the first, which are never sent
_LARGEST_BLOCK = 8448  # bits
# By graph: the column of the circular buffer at which each redundancy version starts
_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


class LdpcCode:
    """A Code for `size` bytes at a `rate`. Over 1056 bytes are cut into equal code blocks.

    A packet that is sent again can take another redundancy `version`, 0 to 3, which holds fresh parity bits.
    `decode_versions` then decodes from all the sendings at once.
    """

    def __init__(self, size: int, rate: Fraction) -> None:
        self.blocks = 1 << (-(-8 * size // _LARGEST_BLOCK) - 1).bit_length()
        self._information = count = 8 * size // self.blocks  # bits of a block
        is_small = count <= 308 or (8 * size <= 3840 and rate <= Fraction(2, 3))
        self.graph_number = 2 if is_small else 1
        used_columns = (10 if count > 640 else 9 if count > 560 else 8 if count > 192 else 6) if is_small else 22
        self.lifting = min(lifting for lifting in LIFTING_SETS if used_columns * lifting >= count)
        self.bits = self.blocks * math.ceil(count / rate)

        self._graph = lifted_graph(self.graph_number, self.lifting)
        self._columns = INFORMATION_COLUMNS[self.graph_number]
        self._length = (self._columns + len(self._graph.first_edge) - 1) * self.lifting  # of a block's whole codeword
        self._places = self._placed(0)
        self._rows = self._rows_for(self._places)

    def encode(self, data: bytes, version: int = 0) -> np.ndarray:
        places = self._places_of(version)
        words = np.zeros((self.blocks, self._length), dtype=np.uint8)
        words[:, : self._information] = to_bits(data).reshape(self.blocks, -1)
        for word in words:
            _add_parity(word.reshape(-1, self.lifting), *self._graph, self._columns, self._rows_for(places))
        return words.ravel()[places]

    def decode(self, llrs: np.ndarray) -> bytes:
        return self._propagate(llrs, self._places, self._rows, ITERATIONS)[0].tobytes()

    def decode_versions(self, llrs: Mapping[int, np.ndarray]) -> bytes:
        """Decode from the LLRs (bits,) of each redundancy version. Add those of a version that was sent twice."""
        places = np.concatenate([self._places_of(version) for version in llrs])
        joined = np.concatenate(list(llrs.values()))
        return self._propagate(joined, places, self._rows_for(places), ITERATIONS)[0].tobytes()

    def extrinsic(self, llrs: np.ndarray) -> np.ndarray:
        return self._propagate(llrs, self._places, self._rows, _FEEDBACK_ITERATIONS)[1].ravel()[self._places]

    def parity_score(self, llrs: np.ndarray) -> float:
        """Every check takes in bits that are not sent, so only decoding tells: the score is infinite or 0."""
        return math.inf if self._propagate(llrs, self._places, self._rows, ITERATIONS)[2] else 0.0

    def _propagate(self, llrs: np.ndarray, places: np.ndarray, rows: int, iterations: int) -> tuple:
        if len(llrs) != len(places):
            raise ValueError(f"{len(llrs)} LLRs were given for {len(places)} coded bits")
        graph = Graph(self._graph.first_edge[: rows + 1], *self._graph[1:])
        shape = self.blocks, self._length // self.lifting, self.lifting
        fillers = self._information, self._columns * self.lifting
        return propagate(np.ascontiguousarray(llrs, dtype=np.float32), places, shape, fillers, *graph, iterations)

    def _places_of(self, version: int) -> np.ndarray:
        one_of("the redundancy version", version, range(4))
        return self._placed(version) if version else self._places

    def _placed(self, version: int) -> np.ndarray:
        """Return which bit of the blocks' whole codewords, laid end to end, is sent at each position on air."""
        buffer = np.arange(_PUNCTURED_COLUMNS * self.lifting, self._length)
        buffer = np.roll(buffer, -_VERSION_STARTS[self.graph_number][version] * self.lifting)
        is_filler = (buffer >= self._information) & (buffer < self._columns * self.lifting)
        selected = np.resize(buffer[~is_filler], self.bits // self.blocks)
        return (selected + self._length * np.arange(self.blocks)[:, None]).ravel()[interleaver(self.bits)]

    def _rows_for(self, places: np.ndarray) -> int:
        """Return the rows of the graph that these bits need. A row whose parity is not sent says nothing."""
        return max(int((places % self._length).max()) // self.lifting + 1 - self._columns, CORE_ROWS)


def prepare() -> None:
    """Run the compiled loops once."""
    code = LdpcCode(8, Fraction(1, 2))
    code.decode(1.0 - 2 * code.encode(bytes(8)))


@kernel
def _add_parity(
    word: np.ndarray, first_edge: np.ndarray, column: np.ndarray, shift: np.ndarray, information: int, rows: int
) -> None:
    """Fill in the parity columns of `word` (columns, Z), which are zero, as far as the first `rows` give them."""
    lifting = word.shape[1]
    total = zeros(lifting, np.uint8)
    # In the sum of the core's rows every parity column cancels, but for one shifted copy of the first.
    odd_shift = 0
    for edge in range(first_edge[CORE_ROWS]):
        _add_shifted(total, word[column[edge]], shift[edge])
        odd_shift ^= shift[edge] * (column[edge] == information)
    _add_shifted(word[information], total, (lifting - odd_shift) % lifting)
    # Each further row then ends in one new column, unshifted. The core's last row has none.
    for row in range(rows):
        if row != CORE_ROWS - 1:
            last = first_edge[row + 1] - 1
            for edge in range(first_edge[row], last):
                _add_shifted(word[column[last]], word[column[edge]], shift[edge])


@kernel
def _add_shifted(total: np.ndarray, bits: np.ndarray, shift: int) -> None:
    head, tail, wrapped = bits[:shift], bits[shift:], total[len(bits) - shift :]
    for z in range(len(tail)):
        total[z] ^= tail[z]
    for z in range(len(head)):
        wrapped[z] ^= head[z]
