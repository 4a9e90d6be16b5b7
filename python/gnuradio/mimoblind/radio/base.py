"""What commands and blocks ask of a radio, whichever library drives it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from gnuradio import blocks

from mimoblind import InputError

from ..runtime.flowgraph import Flowgraph
from ..runtime.notices import cannot_change
from .settings import RadioSettings, gain_list

START_DELAY = 0.5  # seconds from the flowgraph's start to the first sample of a timed stream


class RealTime:
    """The passing of time for a real radio. The simulated one has its own."""

    is_real_time = True
    sleep, host_time, monotonic = staticmethod(time.sleep), staticmethod(time.time), staticmethod(time.monotonic)
    error: Exception | None = None

    def keep_pace_with(self, block: Any) -> None:
        """Real time waits for no block."""

    def close(self) -> None:
        """It holds nothing."""


class BaseRadio(ABC):
    """An opened and tuned radio. `warn` is given what the user should know but can go on with."""

    model: str
    sample_rate: float
    frequency: float  # Hz
    start_time: Fraction  # of the first received sample, once the flowgraph has started

    def __init__(self, settings: RadioSettings, driver: Any, warn: Callable[[str], None]) -> None:
        self.settings, self.driver, self.warn = settings, driver, warn
        self.error: Exception | None = None  # why reception has ended
        self.print_errors = True
        self.front_ends: dict[str, Any] = {}  # by direction; each has `channels` and `set_gains`
        self._receiver: Any = None

    @abstractmethod
    def now(self) -> Fraction:
        """Return the radio's time in seconds."""

    @abstractmethod
    def get_time_last_pps(self) -> Any:
        """Return the radio's time at the latest PPS edge, as gr-uhd's blocks do."""

    @abstractmethod
    def _receive_block(self) -> Any:
        """Make the block whose outputs are the receive channels."""

    @abstractmethod
    def _transmit_block(self) -> Any:
        """Make the block that sends timed bursts, and reports on them at its port async_msgs."""

    def front_end(self, direction: str, block_name: str) -> Any:
        """Return the front end of a direction, rx or tx, that the block of this name needs."""
        if direction not in self.front_ends:
            verb = "receive" if direction == "rx" else "transmit"
            raise InputError(f"the radio was opened with no {verb} channel. Give it one, or remove {block_name}.")
        return self.front_ends[direction]

    def connect_receiver(self, graph: Flowgraph, block: Any) -> None:
        """Connect the channels that were asked for to a block's inputs."""
        self._receiver = self._receiver or self._receive_block()
        graph.join([self._receiver], block)

    def connect_transmitter(self, graph: Flowgraph, block: Any) -> None:
        """Connect a block's timed bursts to the radio, and the radio's reports to its port async_msgs.

        If the radio was opened only to receive, the block's one output leads nowhere.
        """
        if "tx" not in self.front_ends:
            graph.connect(block, blocks.null_sink(8))
            return
        transmitter = self._transmit_block()
        graph.join([block], transmitter)
        graph.msg_connect(transmitter, "async_msgs", block, "async_msgs")

    def run(self, graph: Flowgraph, tick: Callable[[], bool | None]) -> None:
        """Run a flowgraph as Flowgraph.run_to_end does, and raise the radio's error too."""
        self.print_errors = False
        graph.run_to_end(lambda: bool(self.driver.error or self.error) or tick())
        if error := self.driver.error or self.error:
            raise error

    def close(self) -> None:
        self.driver.close()

    def set_rx_gain(self, gain: float | Sequence[float]) -> None:
        self._set_gain("rx", gain)

    def set_tx_gain(self, gain: float | Sequence[float]) -> None:
        self._set_gain("tx", gain)

    def keep(self, name: str, value: Any) -> None:
        """Say that a setting which GRC has changed is fixed while the radio is open."""
        if value != getattr(self.settings, name):
            self.warn(cannot_change(name))

    def _set_gain(self, direction: str, gain: float | Sequence[float]) -> None:
        try:
            if direction in self.front_ends:
                self.front_ends[direction].set_gains(gain_list(gain))
        except InputError as error:  # from a slider, whose window an exception would abort
            self.warn(str(error))
