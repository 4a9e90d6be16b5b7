"""Where this installation keeps its blocks and examples, and where GNU Radio looks for them."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import mimoblind
from mimoblind.platforms import IN_CONDA

PACKAGES = Path(mimoblind.__file__).resolve().parents[1]  # the folder that holds our Python packages


def _data_folder(in_checkout: str, under_share: str, marker: str) -> Path:
    candidates = [PACKAGES.parent / in_checkout]
    candidates += [prefix / "share/gnuradio" / under_share for prefix in (*PACKAGES.parents, Path(sys.prefix))]
    for folder in candidates:
        if (folder / marker).is_file():
            return folder
    raise FileNotFoundError(f"{marker} is not installed beside {PACKAGES}. Install gr-mimoblind again.")


def blocks_folder() -> Path:
    return _data_folder("grc", "grc/blocks", "mimoblind_channel.block.yml")


def examples_folder() -> Path:
    return _data_folder("apps", "examples/mimoblind", "cooperative_simulation.grc")


def companion() -> str:
    """Return the path of GNU Radio Companion."""
    path = shutil.which("gnuradio-companion")
    if path is None:
        raise FileNotFoundError("gnuradio-companion is not on PATH. Install GNU Radio 3.10: apt install gnuradio.")
    return path


def companion_python() -> str:
    """Return the interpreter that GNU Radio Companion, and the flowgraphs it runs, use by default."""
    with open(companion(), "rb") as script:
        words = script.readline(4096).decode(errors="replace").removeprefix("#!").split()
    return next((path for word in words if "python" in word and (path := shutil.which(word))), sys.executable)


def ask(python: str, program: str) -> tuple[bool, str]:
    """Run a few lines in a fresh interpreter; return whether they worked, and their last line of output."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONSTARTUP"}
    result = subprocess.run([python, "-c", program], capture_output=True, text=True, cwd="/", env=environment)
    lines = (result.stderr if result.returncode else result.stdout).strip().splitlines()
    return result.returncode == 0, lines[-1] if lines else ""


def how_to_install(library: str, numpy: str) -> str:
    """Return the command that gives this interpreter a library, and leaves its NumPy, of this version, as it is."""
    package, python = {"zmq": "pyzmq", "nacl": "pynacl"}.get(library, library), shlex.quote(sys.executable)
    if sys.prefix != sys.base_prefix or (IN_CONDA and library == "sigmf"):
        return f"{python} -m pip install {package} 'numpy=={numpy}'"
    if IN_CONDA:
        return f"conda install {package}"
    if library == "sigmf":  # Debian has no package of it, and lets pip write only to a folder that is named
        sudo = "" if os.access(PACKAGES, os.W_OK) else "sudo "
        return f"{sudo}{python} -m pip install --no-deps --target {shlex.quote(str(PACKAGES))} sigmf defusedxml"
    return f"sudo apt install python3-{library}"


def companion_block_paths() -> list[Path]:
    """Return the folders in which GNU Radio Companion looks for blocks; they differ between its releases."""
    from gnuradio.mimoblind.runtime.grc_internals import PRINT_BLOCK_PATHS

    worked, paths = ask(companion_python(), PRINT_BLOCK_PATHS)
    return [Path(path) for path in paths.split(os.pathsep) if path] if worked else []
