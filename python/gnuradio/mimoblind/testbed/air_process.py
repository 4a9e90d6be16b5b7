"""The air as a process of its own. It reads its description from standard input, and ends when that closes."""

import json
import os
import shutil
import sys
import threading
from pathlib import Path

from mimoblind import make_link

from .server import AirServer, Wiring
from .settings import AirSettings, Fault, node_names


def main() -> None:
    plan = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, args=[Path(plan["path"]).parent], daemon=True).start()
    link = make_link(**plan["link"])
    server = AirServer(
        plan["path"],
        link,
        node_names(link.transmitters),
        AirSettings.from_mapping(plan["settings"]),
        step=plan["step"],
        slot=plan["slot"],
        wiring=Wiring(**plan["wiring"]),
        faults=[Fault(*fault) for fault in plan["faults"]],
        act=_tell_parent,
    )
    _tell_parent("oscillators", [1e6 * oscillator.error for oscillator in server.air.oscillators])
    server.run()
    threading.Event().wait()  # the parent may yet die, and leave its folder to us


def _tell_parent(kind: str, detail: object) -> None:
    print(json.dumps([kind, detail]), flush=True)


def _end_with_parent(folder: Path) -> None:
    """Even a parent that is killed leaves nothing behind: without the air, every radio stops."""
    sys.stdin.read()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main()
