"""Ending with a message when a USRP is unplugged while it streams.

gr-uhd's blocks then throw inside a destructor, which no caller can catch: C++ terminates the process, and GNU Radio
prints a stack trace. The only way in is C++'s own terminate handler.
"""

import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_Handler = ctypes.CFUNCTYPE(None)
_installed: list[Any] = []  # C++ holds only their addresses
_first_to_terminate = threading.RLock()


def exit_if_unplugged(ask_radio: Callable[[], object], say: Callable[[str], None]) -> None:
    """Exit with status 1 in place of a C++ termination, if `ask_radio` then raises ConnectionError.

    Call this once the top block exists, which installs the handler that takes every other case.
    """

    def terminate() -> None:
        with _first_to_terminate:
            try:
                ask_radio()
            except ConnectionError as error:
                say(f"stopped: {error}")
                os._exit(1)
            previous()

    with suppress(OSError, AttributeError):  # another C++ library, whose termination stays as it is
        set_terminate = ctypes.CDLL("libstdc++.so.6")._ZSt13set_terminatePFvvE
        set_terminate.argtypes, set_terminate.restype = [_Handler], _Handler
        _installed.append(_Handler(terminate))
        previous = set_terminate(_installed[-1])
