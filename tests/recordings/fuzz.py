"""Seeded mutations of a small file of each form. Each must be read or refused, within caps on time and memory.

    PYTHONPATH=tests .venv/bin/python -m recordings.fuzz TRIALS [SEED [FORM...]]

It prints each failure with what repeats it, then the counts as JSON.
"""

import json
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from mimoblind import InputError
from mimoblind.recordings import open_recording
from recordings.forms import FORMS, write_sigmf

CPU_SECONDS, MEMORY_BYTES = 20, 1 << 30  # for one input
SLOWER = 40  # a trial that starts the HDF5 process stands for so many
EXTREMES = [0, 1, 2, 255, 256, 2**15, 2**31 - 1, 2**31, 2**32 - 1, 2**62, 2**64 - 1]
WORDS = b'0 -1 1e999 1e-320 1e18 nan null true [] {} "" "x" [[0]] 0.5 99999999999999999999999 1j ; ,'.split()


def many_captures(folder, samples):
    def capture(n):
        fields = {"sample_start": 30 * n, "frequency": 1e9 + 1e3 * n, "sample_rate": 1e6, "header_bytes": 0}
        fields |= {"datetime": f"2026-03-01T12:00:00.0000{40 * n:02}Z"} | ({"global_index": 40} if n == 1 else {})
        return {f"core:{key}": value for key, value in fields.items()} | {"mimoblind:radio_time": f"1.0000{40 * n:02}"}

    captures = list(map(capture, range(3)))
    return [write_sigmf(folder / f"a{k}", row[None], captures=captures, offset=0) for k, row in enumerate(samples)]


FUZZED = {name: form for name, form in FORMS.items() if not re.match("SigMF (c[fiu]|by|in|without)", name)}
FUZZED["SigMF captures"] = many_captures


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        used = [n for n, byte in enumerate(data) if byte] or [0]
        at = rng.choice(used[:300] if rng.random() < 0.5 else used)
        kind, width = rng.randrange(8), rng.choice([1, 2, 4, 8])
        words = list(re.finditer(rb'(?<=[ ,(\n])(-?\d[\d.e+-]*|"[^"\n]*"(?!:))', data))
        if kind == 0:
            del data[at:]
        elif kind == 1:
            data[at : at + rng.randrange(40)] = data[rng.choice(used) :][: rng.randrange(200)]
        elif kind in (2, 3):
            data[at : at + width] = (rng.choice(EXTREMES) % 256**width).to_bytes(width, rng.choice(["little", "big"]))
        elif kind in (4, 5) and words:
            data[slice(*rng.choice(words).span())] = rng.choice(WORDS)
        else:
            data[at : at + 1] = rng.randbytes(1)
    return bytes(data)


def outcome(words):
    paths, flags = [word for word in words if isinstance(word, Path)], [w for w in words if isinstance(w, str)]
    keys = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    try:
        recording = open_recording(paths, warn=lambda text: None, **keys)
        for piece in recording.pieces():
            assert len(piece.samples) == recording.channels and np.isfinite(piece.samples).all() and piece.lost >= 0
        for check in recording.checks[1:]:  # the first is the slow validator, which is not ours
            check()
    except InputError as error:
        assert re.search(r"[.?] \S", str(error)), "a refusal has a cause and then a remedy"
        return "refused"
    return "read"


def too_slow(*_):
    raise SystemExit("over the cap on time")  # which no reader catches


def main(trials, seed=0, *names):
    samples = (np.random.default_rng(0).standard_normal((2, 200)) / 5).view(complex).astype(np.complex64)
    counts = Counter()
    signal.signal(signal.SIGPROF, too_slow)
    with tempfile.TemporaryDirectory() as root:
        made = {}
        for number, name in enumerate(names or FUZZED):
            (folder := Path(root, str(number))).mkdir()
            made[name] = FUZZED[name](folder, samples), sorted(folder.iterdir())
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + MEMORY_BYTES,) * 2)
        warnings.simplefilter("error", RuntimeWarning)
        for name, (words, files) in made.items():
            for trial in range(-(-int(trials) // SLOWER) if "HDF5" in name else int(trials)):
                rng = random.Random(f"{name} {seed} {trial}")
                path = rng.choice([f for f in files if f in words or f.suffix in (".hdr", ".sigmf-meta")])
                whole = path.read_bytes()
                path.write_bytes(mutate(whole, rng))
                signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
                try:
                    counts[outcome(words)] += 1
                except (Exception, SystemExit):
                    counts["failed"] += 1
                    print(f"{name!r}, seed {seed}, trial {trial}: {traceback.format_exc(-3)}")
                signal.setitimer(signal.ITIMER_PROF, 0)
                path.write_bytes(whole)
    print(json.dumps(counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
