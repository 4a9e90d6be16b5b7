"""Loading SoapySDR, and finding and opening a device."""

import os
from typing import Any

from mimoblind import InputError

from ..host import INSTALL_SOAPY, how_to_install_soapy_driver

try:
    import SoapySDR as soapy
except ImportError:
    raise InputError(f"SoapySDR's Python module is missing. {INSTALL_SOAPY}") from None

DIRECTIONS = {"rx": soapy.SOAPY_SDR_RX, "tx": soapy.SOAPY_SDR_TX}

if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
    soapy.setLogLevel(soapy.SOAPY_SDR_WARNING)


def open_device(arguments: str) -> tuple[Any, str]:
    """Return the first device that matches arguments such as driver=rtlsdr,serial=1, and its driver's name.

    An argument that is one of the device's settings, such as biastee=true, is applied.
    """
    asked = soapy.KwargsFromString(arguments)  # and not a dict, which newer bindings take for a list of devices
    found = [dict(each) for each in soapy.Device.enumerate(asked)]
    found = [each for each in found if each["driver"] != "audio" or "driver" in asked]  # a sound card is listed too
    if not found:
        raise InputError(_why_none(arguments, dict(asked).get("driver")))
    for key, value in found[0].items():
        asked[key] = value
    device = soapy.Device(asked)
    for setting in device.getSettingInfo():
        if setting.key in asked:
            device.writeSetting(setting.key, asked[setting.key])
    return device, found[0]["driver"]


def _why_none(arguments: str, driver: str | None) -> str:
    installed = sorted(name for module in soapy.listModules() for name in dict(soapy.getLoaderResult(module)))
    if not installed or driver not in (None, *installed):
        lack = "no drivers" if not installed else f"no driver {driver!r}, only {', '.join(installed)}"
        return f"SoapySDR has {lack}. {how_to_install_soapy_driver(driver)}"
    which = f"matches {arguments!r}" if arguments else f"was found by the drivers {', '.join(installed)}"
    return f"no SoapySDR radio {which}. Check its cable, close programs that use it, and try `SoapySDRUtil --find`."
