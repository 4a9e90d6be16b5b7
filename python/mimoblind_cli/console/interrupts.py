"""Ctrl-C and SIGTERM, wherever they land."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mimoblind import InputError

_RETRY_SECONDS = 0.05
_signalled: list[bool] = []  # empty until a signal has come


@contextmanager
def interruptible() -> Iterator[None]:
    """Make both signals come out as KeyboardInterrupt.

    Inside numba or an import, Python's own turns into another exception, or is printed and then dropped.
    """
    usual_hook = sys.unraisablehook
    _signalled.clear()

    def interrupt(*_: object) -> None:
        _signalled.append(True)
        raise KeyboardInterrupt

    def retry_if_dropped(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            retry = threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [signal.SIGTERM])
            retry.daemon = True
            retry.start()
        elif not _signalled:  # afterwards, half-made objects complain as they are freed
            usual_hook(dropped)

    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = retry_if_dropped
    with unfinished():
        yield


@contextmanager
def unfinished(*names: object) -> Iterator[None]:
    """Name the files that an interruption here leaves incomplete."""
    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        disguised = _signalled and not isinstance(error, InputError | OSError | KeyboardInterrupt)
        if disguised or (names and isinstance(error, KeyboardInterrupt)):
            raise KeyboardInterrupt(f"Left incomplete: {', '.join(map(str, names))}." if names else "") from None
        raise
