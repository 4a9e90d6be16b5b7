"""CurveZMQ keys: a folder for the collector, one for its sensors, and one for programs that read its feed."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from ..errors import InputError
from ..outputs import claim_outputs, writing
from ..text import read_text

ROLES = ("collector", "sensor", "listener")
_PEERS = {"collector": ("sensor", "listener"), "sensor": ("collector",), "listener": ("collector",)}


class Keys(NamedTuple):
    """One role's keys, in Z85."""

    public: bytes
    secret: bytes
    peers: dict[str, bytes]  # the public keys of the roles that it talks to


def make_keys(folder: str | Path, overwrite: bool = False) -> None:
    """Write folder/ROLE/ for each role, in ZeroMQ's certificate format. Only the owner can read a secret."""
    _check_curve()
    pairs = {role: zmq.curve_keypair() for role in ROLES}
    files = {}
    for role, (public, secret) in pairs.items():
        files[Path(folder, role, f"{role}.key_secret")] = _certificate(public=public, secret=secret)
        files |= {Path(folder, role, f"{peer}.key"): _certificate(public=pairs[peer][0]) for peer in _PEERS[role]}
    claim_outputs(files, overwrite)
    for path, text in files.items():
        path.unlink(missing_ok=True)
        mode = 0o600 if path.suffix == ".key_secret" else 0o644
        with writing(path), open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)


def load_keys(folder: str | Path, role: str) -> Keys:
    """Return a role's keys from its own folder, or from the folder above."""
    _check_curve()
    folder = Path(folder, role) if Path(folder, role).is_dir() else Path(folder)
    own = folder / f"{role}.key_secret"
    if not own.is_file():
        raise InputError(f"{folder} holds no {own.name}. Give the {role} folder that `mimoblind keys` made.")
    peers = {peer: _read_key(folder / f"{peer}.key", "public") for peer in _PEERS[role]}
    return Keys(_read_key(own, "public"), _read_key(own, "secret"), peers)


def secure_client(socket: zmq.Socket, keys: Keys) -> None:
    """Make a socket that is about to connect prove itself, and trust only the collector."""
    socket.curve_publickey, socket.curve_secretkey = keys.public, keys.secret
    socket.curve_serverkey = keys.peers["collector"]


def _certificate(**keys: bytes) -> str:
    return "metadata\ncurve\n" + "".join(f'    {kind}-key = "{key.decode()}"\n' for kind, key in keys.items())


def _read_key(path: Path, kind: str) -> bytes:
    found = re.search(rf'^\s*{kind}-key\s*=\s*"([^"\s]{{40}})"', read_text(path, 1 << 16), re.MULTILINE)
    key = found[1].encode() if found else b""
    try:
        if len(z85.decode(key)) == 32:
            return key
    except Exception:  # pyzmq's releases raise different errors for a bad character
        pass
    raise InputError(f"{path} holds no valid {kind} key. Copy it again, or make new keys with `mimoblind keys`.")


def _check_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ was built without CURVE. Install the distribution's python3-zmq.")
