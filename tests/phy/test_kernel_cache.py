import importlib.util
import resource
import signal

import numba
import pytest

from mimoblind.phy import kernel_cache


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Load a kernel afresh and call it. Return its result, and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(added=1):
        kernel_cache._reported.clear()
        path = tmp_path / "loop.py"
        text = f"from mimoblind.phy.compiled import kernel\n@kernel\ndef add(x):\n    return x + {added}\n"
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("loop", path))
        monkeypatch.setitem(importlib.sys.modules, "loop", module)
        module.__spec__.loader.exec_module(module)
        return module.add(1), bool(module.add.stats.cache_hits)

    return run


def zeroed_middle(data):
    return data[: len(data) // 4] + bytes(64) + data[len(data) // 4 + 64 :]


@pytest.mark.parametrize(
    ("extension", "damage"),
    [("nbc", lambda data: b""), ("nbc", zeroed_middle), ("nbi", lambda data: b""), ("nbi", lambda data: data[:-40])],
)
def test_a_damaged_cache_is_named_and_mended(damage, extension, run, tmp_path, caplog):
    assert run() == (2, False)
    (path,) = tmp_path.rglob(f"*.{extension}")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]
    assert caplog.text.count(path.name) == 1


def test_a_full_disk_stops_nothing_and_never_brings_old_code_back(run, tmp_path, caplog):
    assert run() == (2, False)
    (index,), usual = tmp_path.rglob("*.nbi"), resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (index.stat().st_size + 200, usual[1]))  # room for the index alone
    try:
        assert run(added=100) == (101, False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert str(tmp_path / "cache") in caplog.text and run(added=100) == (101, False)
