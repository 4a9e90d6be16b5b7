"""Setting a radio up through gr-uhd. The simulated radio takes exactly the same calls."""

import math
import os
import time
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from gnuradio import blocks

from mimoblind import InputError

from ..bursts import LENGTH_KEY
from ..flowgraph import Flowgraph
from ..time_tags import exact_time
from .settings import RadioSettings, check_rate

os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")  # read when UHD loads

from gnuradio import uhd

START_DELAY = 0.5  # seconds from `run` to the first sample, in which the flowgraph starts
_LOCK_SECONDS = 5.0
_POLL_SECONDS = 0.05


class UhdDriver:
    """What differs between real and simulated radios: making the two blocks, and the passing of time."""

    is_real_time = True
    usrp_source, usrp_sink = uhd.usrp_source, uhd.usrp_sink
    sleep, host_time = staticmethod(time.sleep), staticmethod(time.time)
    error: Exception | None = None

    def keep_pace_with(self, block: Any) -> None:
        """Real time waits for no block."""

    def close(self) -> None:
        """UHD releases the device with its last block."""


def make_driver(device: str) -> Any:
    """Return the driver that device arguments ask for."""
    pairs = dict(part.strip().partition("=")[::2] for part in device.split(","))
    if "sim" not in pairs:
        return UhdDriver()
    from .simulated import SimulatedDriver

    return SimulatedDriver(pairs["sim"], pairs.get("node", ""))


class Radio:
    """An opened, tuned and locked radio with so many channels each way. Its time is UTC as the host knows it.

    `warn` is given what the user should know but can go on with.
    """

    def __init__(
        self,
        settings: RadioSettings,
        sample_rate: float,
        receive: int = 0,
        transmit: int = 0,
        warn: Callable[[str], None] = print,
    ) -> None:
        self.settings = settings
        self._wanted, self._warn = {"rx": receive, "tx": transmit}, warn
        self._opened: dict[str, tuple[Any, int]] = {}  # block and channels, by direction
        self.driver = make_driver(settings.device)
        try:
            self._open_blocks()
            self.source, self.sink = (self._opened.get(direction, (None,))[0] for direction in ("rx", "tx"))
            self._device: Any = next(iter(self._opened.values()))[0]
            self.model = self._device.get_usrp_info(0).get("mboard_id", "USRP")
            self._choose_references()
            for block, _ in self._opened.values():
                block.set_samp_rate(sample_rate)
            for block, _ in self._opened.values():
                check_rate(sample_rate, block.get_samp_rate())
            self.sample_rate = float(self._device.get_samp_rate())
            self._set_time()  # after the rate, since a B210 may change its master clock for that
            for direction in self._opened:
                self._tune(direction)
            self.frequency = float(self._device.get_center_freq(0))
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError | LookupError | ValueError) and not isinstance(error, InputError):
                raise InputError(_explain(error, settings.device)) from None
            raise

    def now(self) -> Fraction:
        return _seconds(self._device.get_time_now())

    def last_pps(self) -> Any:
        return self._device.get_time_last_pps()

    def connect_receiver(self, graph: Flowgraph, block: Any) -> None:
        """Connect the channels that were asked for to a block's inputs."""
        for port in range(self._opened["rx"][1]):
            spare = port >= self._wanted["rx"]
            graph.connect((self.source, port), (blocks.null_sink(8), 0) if spare else (block, port))

    def connect_transmitter(self, graph: Flowgraph, block: Any) -> None:
        """Connect a block's tagged bursts to the radio, and the radio's reports to its port async_msgs.

        If the radio was opened only to receive, the block's one output leads nowhere.
        """
        if self.sink is None:
            graph.connect(block, blocks.null_sink(8))
            return
        for port in range(self._opened["tx"][1]):
            if port < self._wanted["tx"]:
                graph.connect((block, port), (self.sink, port))
            else:
                graph.connect((block, 0), blocks.multiply_const_cc(0), (self.sink, port))
        graph.msg_connect(self.sink, "async_msgs", block, "async_msgs")

    def run(self, graph: Flowgraph, tick: Callable[[], bool | None]) -> None:
        """Run a flowgraph as Flowgraph.run_to_end does, with all channels starting on one sample."""
        rate = Fraction(self.sample_rate)
        self.start_time = math.ceil((self.now() + Fraction(START_DELAY)) * rate) / rate
        if self.source is not None:
            whole, fraction = divmod(self.start_time, 1)
            self.source.set_start_time(uhd.time_spec(whole, float(fraction)))
        graph.run_to_end(lambda: tick() or self.driver.error is not None)
        if self.driver.error is not None:
            raise self.driver.error

    def close(self) -> None:
        self.driver.close()

    def _open_blocks(self) -> None:
        """A B210 cannot run two channels one way and one the other, so there the one gets an idle twin."""
        needs_twin = False
        for direction, count in sorted(self._wanted.items(), key=lambda item: -item[1]):
            if count:
                count = 2 if needs_twin else count
                arguments = self.settings.device, uhd.stream_args(cpu_format="fc32", channels=list(range(count)))
                if direction == "rx":
                    block = self.driver.usrp_source(*arguments)
                else:
                    block = self.driver.usrp_sink(*arguments, LENGTH_KEY)
                if self.settings.subdev:
                    for board in range(block.get_num_mboards()):
                        block.set_subdev_spec(self.settings.subdev, board)
                self._opened[direction] = block, count
                needs_twin = count == 2 and block.get_usrp_info(0).get("mboard_id", "").startswith("B210")

    def _choose_references(self) -> None:
        device, clock, pps = self._device, self.settings.clock_source, self.settings.time_source
        boards = range(device.get_num_mboards())
        if len(boards) > 1 and "internal" in (clock, pps):
            raise InputError("several boards align only on a shared 10 MHz and PPS. Set the clock and time sources.")
        for board in boards:
            if clock != "internal":
                device.set_clock_source(clock, board)
            if pps != "internal":
                device.set_time_source(pps, board)
            sensors = device.get_mboard_sensor_names(board)
            if "gpsdo" in (clock, pps) and "gps_locked" in sensors:
                self._await_lock(device.get_mboard_sensor, "gps_locked", board, "Give the GPS antenna sky and time")
            if clock != "internal" and "ref_locked" in sensors:
                self._await_lock(device.get_mboard_sensor, "ref_locked", board, "Check the 10 MHz cable and its level")

    def _set_time(self) -> None:
        device, driver = self._device, self.driver
        if self.settings.time_source == "internal":
            device.set_time_now(uhd.time_spec(driver.host_time()), uhd.ALL_MBOARDS)
            return
        self._await_pps()
        host = driver.host_time()
        if self.settings.time_source == "gpsdo":
            driver.sleep(0.2)  # for the GPS receiver to name the second that has just begun
            second = device.get_mboard_sensor("gps_time", 0).to_int() + 1
        else:
            second = round(host) + 1
            if abs(host - round(host)) > 0.4:
                self._warn("the PPS falls midway between this computer's seconds, so radios may differ by one second.")
        device.set_time_next_pps(uhd.time_spec(second, 0.0))
        self._await_pps()
        if abs(_seconds(device.get_time_last_pps()) - second) > 0.001:
            raise InputError("the radio did not take its time at the PPS edge. Check the PPS signal and try again.")

    def _await_pps(self) -> None:
        before = _seconds(self.last_pps())
        if not self._await(lambda: _seconds(self.last_pps()) != before, 2.2):
            raise InputError("the radio sees no PPS. Check the cable at PPS IN, or use the internal time source.")

    def _tune(self, direction: str) -> None:
        settings, (block, channels), used = self.settings, self._opened[direction], self._wanted[direction]
        gains = _each(f"{direction} gain", getattr(settings, f"{direction}_gain"), used)
        antennas = _each(f"{direction} antenna", getattr(settings, f"{direction}_antenna"), used)
        lo_offset = min(self.sample_rate, 8e6) if settings.lo_offset is None else settings.lo_offset
        for channel in range(channels):
            limits = block.get_gain_range(channel)
            gain = gains[channel] if channel < len(gains) else limits.start()
            if not limits.start() <= gain <= limits.stop():
                raise InputError(
                    f"{direction} gain = {gain:g} dB is not allowed. Use {limits.start():g} to {limits.stop():g}."
                )
            block.set_gain(gain, channel)
            if channel < len(antennas):
                if antennas[channel] not in (ports := block.get_antennas(channel)):
                    raise InputError(f"the radio has no {direction} antenna {antennas[channel]!r}. Use one of {ports}.")
                block.set_antenna(antennas[channel], channel)
            block.set_center_freq(uhd.tune_request(settings.frequency, lo_offset), channel)
        for channel in range(channels):
            if abs((tuned := block.get_center_freq(channel)) - settings.frequency) > 100:
                band = block.get_freq_range(channel)
                raise InputError(
                    f"the radio tuned to {tuned:.0f} Hz, not {settings.frequency:.0f}. "
                    f"Use {band.start():g} to {band.stop():g} Hz, or a smaller LO offset."
                )
            if "lo_locked" in block.get_sensor_names(channel):
                self._await_lock(block.get_sensor, "lo_locked", channel, "Check the frequency and the reference")

    def _await_lock(self, read: Callable[[str, int], Any], sensor: str, index: int, remedy: str) -> None:
        if not self._await(lambda: read(sensor, index).to_bool(), _LOCK_SECONDS):
            raise InputError(f"the radio's sensor {sensor} is still false after {_LOCK_SECONDS:g} seconds. {remedy}.")

    def _await(self, condition: Callable[[], bool], seconds: float) -> bool:
        for _ in range(round(seconds / _POLL_SECONDS)):
            if condition():
                return True
            self.driver.sleep(_POLL_SECONDS)
        return False


def _seconds(spec: Any) -> Fraction:
    return exact_time((spec.get_full_secs(), spec.get_frac_secs()))


def _each(name: str, values: Sequence[Any], channels: int) -> Sequence[Any]:
    if len(values) not in (0, 1, channels):
        raise InputError(f"{name} has {len(values)} values. Give one, or one for each of the {channels} channels.")
    return list(values) * channels if len(values) == 1 else values


def _explain(error: BaseException, device: str) -> str:
    text = " ".join(str(error).split())
    if "No devices found" in text:
        which = f"matches {device!r}" if device else "was found"
        return f"no USRP {which}. Check its cable and power, close programs that use it, and try uhd_find_devices."
    if "out of range" in text:
        return f"the radio has fewer channels than are needed ({text}). Use fewer antennas, or another radio."
    return f"UHD could not set the radio up: {text}"
