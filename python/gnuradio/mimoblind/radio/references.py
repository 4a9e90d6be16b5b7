"""A radio's frequency reference and PPS, and setting its time. `device` is either of its gr-uhd blocks."""

from collections.abc import Callable
from typing import Any

from mimoblind import InputError

from .drivers import to_seconds, uhd
from .settings import RadioSettings

_LOCK_SECONDS = 5.0
_PPS_SECONDS = 2.2
_POLL_SECONDS = 0.05


def choose_references(driver: Any, device: Any, settings: RadioSettings) -> None:
    """Select the clock and time sources, and wait for their locks."""
    clock, pps = settings.clock_source, settings.time_source
    boards = range(device.get_num_mboards())
    if len(boards) > 1 and "internal" in (clock, pps):
        raise InputError("several boards align only on a shared 10 MHz and PPS. Set the clock and time sources.")
    for board in boards:
        sensors = device.get_mboard_sensor_names(board)
        if "gpsdo" in (clock, pps) and "gps_time" not in sensors:  # an X310 would take the choice regardless
            raise InputError("the radio has no GPSDO. Use the internal or external clock and time sources.")
        if clock != "internal":
            device.set_clock_source(clock, board)
        if pps != "internal":  # which an N210 does not know
            device.set_time_source(pps, board)
        if "gpsdo" in (clock, pps):
            await_lock(driver, device.get_mboard_sensor, "gps_locked", board, "Give the GPS antenna sky and time")
        if clock != "internal" and "ref_locked" in sensors:
            await_lock(driver, device.get_mboard_sensor, "ref_locked", board, "Check the 10 MHz cable and its level")


def set_time(driver: Any, device: Any, time_source: str, warn: Callable[[str], None]) -> None:
    """Set the radio's time to UTC as the computer or the GPSDO knows it, on a PPS edge if there is one."""
    if time_source == "internal":
        device.set_time_now(uhd.time_spec(driver.host_time()), uhd.ALL_MBOARDS)
        return
    _await_pps(driver, device)
    host = driver.host_time()
    if time_source == "gpsdo":
        driver.sleep(0.2)  # for the GPS receiver to name the second that has just begun
        second = device.get_mboard_sensor("gps_time", 0).to_int() + 1
    else:
        second = round(host) + 1
        if abs(host - round(host)) > 0.4:
            warn("the PPS falls midway between this computer's seconds, so radios may differ by one second.")
    device.set_time_next_pps(uhd.time_spec(second, 0.0))
    # At the edge that sets its time, an N210 latches the old one. Only the next edge shows the new.
    for edge in (second, second + 1):
        _await_pps(driver, device)
        boards = range(device.get_num_mboards())
        if all(abs(to_seconds(device.get_time_last_pps(board)) - edge) < 0.001 for board in boards):
            return
    raise InputError("the radio did not take its time at the PPS edge. Check each board's PPS signal and try again.")


def await_lock(driver: Any, read: Callable[[str, int], Any], sensor: str, index: int, remedy: str) -> None:
    if not _await(driver, lambda: read(sensor, index).to_bool(), _LOCK_SECONDS):
        raise InputError(f"the radio's sensor {sensor} is still false after {_LOCK_SECONDS:g} seconds. {remedy}.")


def _await_pps(driver: Any, device: Any) -> None:
    before = to_seconds(device.get_time_last_pps())
    if not _await(driver, lambda: to_seconds(device.get_time_last_pps()) != before, _PPS_SECONDS):
        raise InputError("the radio sees no PPS. Check the cable at PPS IN, or use the internal time source.")


def _await(driver: Any, condition: Callable[[], bool], seconds: float) -> bool:
    deadline = driver.monotonic() + seconds
    while not condition():
        if driver.monotonic() > deadline:
            return False
        driver.sleep(_POLL_SECONDS)
    return True
