"""Stand-ins for gr-uhd's usrp_source and usrp_sink: their tags, their messages, and the methods that we call."""

from __future__ import annotations

import math
import queue
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ..metadata.messages import to_pmt
from ..metadata.time_tags import exact_time, exact_time_value, read_time
from .drivers import to_seconds, to_time_spec
from .events import MESSAGE_KEY

if TYPE_CHECKING:
    from .simulated import SimulatedDriver

_LO_RANGE, _BANDWIDTH = (50e6, 6e9), 56e6  # Hz; these and the gains are a B210's
_TOP_GAIN = {"rx": 76.0, "tx": 89.75}
_ANTENNAS = {"rx": ["TX/RX", "RX2"], "tx": ["TX/RX"]}
_PORT = "async_msgs"


class SensorValue(NamedTuple):
    value: int

    def to_bool(self) -> bool:
        return bool(self.value)

    def to_int(self) -> int:
        return self.value


class Range(NamedTuple):
    low: float
    high: float

    def start(self) -> float:
        return self.low

    def stop(self) -> float:
        return self.high


class TuneResult(NamedTuple):
    actual_dsp_freq: float


class SimulatedUsrpBlock(gr.sync_block):
    """The methods of uhd.usrp_block. Gains and antennas are taken but change nothing."""

    def __init__(self, driver: SimulatedDriver, direction: str, channels: int) -> None:
        ports = [np.complex64] * channels
        gr.sync_block.__init__(self, f"simulated {direction}", *((None, ports) if direction == "rx" else (ports, None)))
        self.message_port_register_out(pmt.intern(_PORT))
        self.channels = channels
        self._driver, self._direction = driver, direction

    def start(self) -> bool:
        try:
            self._driver.make_streamer(self._direction, self.channels)
        except RuntimeError as error:
            self._driver.error = error
        return True

    def get_usrp_info(self, chan: int = 0) -> dict[str, str]:
        return {"mboard_id": self._driver.air["model"]}

    def get_num_mboards(self) -> int:
        return 1

    def set_subdev_spec(self, spec: str, mboard: int = 0) -> None:
        """The simulated radio has one set of front ends."""

    def set_clock_source(self, source: str, mboard: int = 0) -> None:
        """The air decides whether the radios share a reference; ref_locked tells."""

    def set_time_source(self, source: str, mboard: int = 0) -> None:
        """The air decides whether there is a PPS; get_time_last_pps tells."""

    def get_mboard_sensor_names(self, mboard: int = 0) -> list[str]:
        return ["ref_locked", "gps_locked", "gps_time"]

    def get_mboard_sensor(self, name: str, mboard: int = 0) -> SensorValue:
        return SensorValue(self._driver.air[name])

    def get_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_sensor(self, name: str, chan: int = 0) -> SensorValue:
        return SensorValue({"lo_locked": self.get_center_freq() > 0}[name])

    def set_samp_rate(self, rate: float) -> None:
        """Every rate is coerced to the air's."""

    def get_samp_rate(self) -> float:
        return float(self._driver.rate)

    def get_clock_rate(self, mboard: int = 0) -> float:
        return self._driver.master_clock

    def get_bandwidth(self, chan: int = 0) -> float:
        return _BANDWIDTH

    def get_time_now(self, mboard: int = 0) -> Any:
        return to_time_spec(self._driver.now())

    def get_time_last_pps(self, mboard: int = 0) -> Any:
        return to_time_spec(self._driver.last_pps())

    def set_time_now(self, time_spec: Any, mboard: int = 0) -> None:
        self._driver.set_time(to_seconds(time_spec), at_next_pps=False)

    def set_time_next_pps(self, time_spec: Any) -> None:
        self._driver.set_time(to_seconds(time_spec), at_next_pps=True)

    def get_freq_range(self, chan: int = 0) -> Range:
        reach = self._driver.master_clock / 2
        return Range(_LO_RANGE[0] - reach, _LO_RANGE[1] + reach)

    def set_center_freq(self, tune_request: Any, chan: int = 0) -> TuneResult:
        lo = float(np.clip(tune_request.rf_freq or tune_request.target_freq, *_LO_RANGE))
        self._driver.tuning[self._direction] = lo, lo - float(np.clip(tune_request.target_freq, *self.get_freq_range()))
        return TuneResult(lo - self.get_center_freq())

    def get_center_freq(self, chan: int = 0) -> float:
        return self._driver.frequency(self._direction)

    def get_gain_range(self, chan: int = 0) -> Range:
        return Range(0.0, _TOP_GAIN[self._direction])

    def set_gain(self, gain: float, chan: int = 0) -> None:
        """The air sets the SNR."""

    def get_antennas(self, chan: int = 0) -> list[str]:
        return _ANTENNAS[self._direction]

    def set_antenna(self, ant: str, chan: int = 0) -> None:
        """Every port hears the same air."""

    def _publish(self, fields: Any) -> None:
        self.message_port_pub(pmt.intern(_PORT), pmt.cons(pmt.intern(MESSAGE_KEY), fields))


class SimulatedSource(SimulatedUsrpBlock):
    """Tags rx_time, rx_rate and rx_freq on every channel, at the start and after each overflow."""

    def __init__(self, driver: SimulatedDriver, channels: int, starts_itself: bool) -> None:
        super().__init__(driver, "rx", channels)
        self._starts_itself = starts_itself
        self._start: Fraction | None = None
        self._next: Fraction | None = None  # time of the sample after the last one taken from the driver
        self._left: np.ndarray = np.empty((channels, 0), dtype=np.complex64)

    def set_start_time(self, time: Any) -> None:
        self._start = to_seconds(time)

    def issue_stream_cmd(self, cmd: Any) -> None:
        """Start at the command's time. The stream never stops, since it is what moves the simulated time."""
        self._driver.start_streaming(self._driver.now() if cmd.stream_now else to_seconds(cmd.time_spec), self.channels)

    def start(self) -> bool:
        super().start()
        if self._starts_itself:
            time = self._driver.now() + Fraction(1, 10) if self._start is None else self._start
            self._driver.start_streaming(time, self.channels)
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._left.shape[1]:
            try:
                time, self._left = self._driver.received.get(timeout=0.1)
            except queue.Empty:
                return 0
            if time != self._next:
                self._tag(time)
            self._next = time + self._left.shape[1] / self._driver.rate
        count = min(self._left.shape[1], len(output_items[0]))
        for output, row in zip(output_items, self._left, strict=True):
            output[:count] = row[:count]
        self._left = self._left[:, count:]
        return count

    def _tag(self, time: Fraction) -> None:
        values = {
            "rx_time": exact_time_value(time),
            "rx_rate": pmt.from_double(self.get_samp_rate()),
            "rx_freq": pmt.from_double(self.get_center_freq()),
        }
        for port in range(self.channels):
            for key, value in values.items():
                self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        if self._next is not None:
            self._publish(to_pmt({"overflows": 1}))


class SimulatedSink(SimulatedUsrpBlock):
    """Sends the bursts that length tags on input 0 mark, each at its tx_time, and drops other samples."""

    def __init__(self, driver: SimulatedDriver, channels: int, length_key: str) -> None:
        if not length_key:
            raise ValueError("the simulated radio sends only bursts with a length tag")
        super().__init__(driver, "tx", channels)
        self.taken = 0  # samples
        self.full_at: float | None = None  # the radio's count when it last had no room for the next burst
        self._length_key = length_key
        self._time: Fraction | None = None  # as in gr-uhd, an untimed burst follows on from the last timed one
        self._pieces: list[np.ndarray] = []
        self._missing = 0

    def report(self, code: str, time: Fraction) -> None:
        fields = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(code)))
        spec = pmt.cons(pmt.from_long(math.floor(time)), pmt.from_double(float(time % 1)))
        fields = pmt.dict_add(fields, pmt.intern("time_spec"), spec)
        self._publish(pmt.dict_add(fields, pmt.intern("channel"), pmt.from_uint64(0)))

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count, first = len(input_items[0]), self.nitems_read(0)
        try:
            for tag in self.get_tags_in_window(0, 0, count):
                key = pmt.write_string(tag.key)
                if key in ("tx_time", self._length_key) and tag.offset > first:
                    count = min(count, tag.offset - first)
                elif key == "tx_time":
                    self._time = exact_time(read_time(tag.value))
                elif key == self._length_key:
                    self._pieces, self._missing = [], pmt.to_long(tag.value)
            if self._missing > 0 and not self._pieces and not self._await_room():
                return 0
            if self._missing > 0:
                count = min(count, self._missing)
                self._gather(np.stack([row[:count] for row in input_items]))
        except Exception as error:  # one that escaped would hang the flowgraph
            self._driver.error = error
            return -1
        with self._driver.sink_progress:
            self.taken += count
            self._driver.sink_progress.notify_all()
        return count

    def _await_room(self) -> bool:
        with self._driver.sink_progress:
            if self._driver.takes_burst(self._time):
                return True
            self.full_at = self._driver.air["count"]
            self._driver.sink_progress.notify_all()
            self._driver.sink_progress.wait(0.1)
            return False

    def _gather(self, samples: np.ndarray) -> None:
        self._pieces.append(samples)
        self._missing -= samples.shape[1]
        if not self._missing:
            burst = np.hstack(self._pieces)
            self._driver.transmit(self._time, burst)
            if self._time is not None:
                self._time += burst.shape[1] / self._driver.rate
