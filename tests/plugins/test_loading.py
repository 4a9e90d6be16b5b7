"""Where plug-ins come from, and what a broken or clashing one can and cannot do."""

import re
import sys
from dataclasses import dataclass

import pytest

import mimoblind
from mimoblind import InputError, PluginError, load_link, load_plugin, make_link, register_method, toolkit
from mimoblind.plugins import registry, sources
from support import mimoblind as command

GOOD = "import mimoblind\nmimoblind.register_method('cooperative', {!r}, lambda heard: None)\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay a package out as pip would: a module, and the metadata with its entry point."""
    packages = []

    def install(package, name, code):
        (tmp_path / f"{package}.py").write_text(code)
        (metadata := tmp_path / f"{package}-1.dist-info").mkdir()
        (metadata / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (metadata / "entry_points.txt").write_text(f"[mimoblind.plugins]\n{name} = {package}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        sources.offers.cache_clear()
        packages.append(package)

    yield install
    for package in packages:
        sys.modules.pop(package, None)


def test_a_package_is_imported_only_when_its_name_is_asked_for(install):
    install("lazy_one", "cooperative.lazy", GOOD.format("lazy"))
    assert "correlation, lazy" in make_link("cooperative").to_toml() and "lazy_one" not in sys.modules
    assert make_link("cooperative", method="LAZY").estimator.module == "lazy_one"


def test_broken_and_clashing_packages_are_named_and_spoil_nothing_else(install):
    install("raises", "cooperative.half", GOOD.format("half") + "import absent_library")
    install("idle", "promised", "")
    install("squatter", "matrix", "raise SystemExit(3)")
    install("usurper", "cooperative.joint", GOOD.format("joint"))
    install("twin_a", "cooperative.twin", GOOD.format("twin"))
    install("twin_b", "cooperative.twin", GOOD.format("twin"))
    for keys, message in [
        ({"method": "half"}, "raises failed to load: ModuleNotFoundError at .*raises.py, line 3"),
        ({"method": "half"}, "raises failed to load"),  # and it did not stay registered
        ({"method": "twin"}, "twin_. and twin_. both offer cooperative.twin"),
        ({"scheme": "promised"}, "does not register that"),
    ]:
        with pytest.raises(PluginError, match=message):
            make_link(**{"scheme": "cooperative"} | keys)
    assert make_link("cooperative").estimator.is_built_in and make_link("matrix").estimator.is_built_in
    listed = command("plugins", status=1)
    assert all(package in listed.stderr for package in ("raises", "idle", "squatter", "usurper", "twin_a"))
    assert re.search(r"joint +gr-mimoblind", listed.stdout)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = (", r"SyntaxError at .*mine.py, line 1"),
        ("x = 1", "adds nothing"),
        (GOOD.format("fine") + "raise SystemExit", r"SystemExit at .*mine.py, line 3"),
        (GOOD.format("gsic"), "cooperative.gsic is taken by gr-mimoblind"),
        (GOOD.format("My Method"), "cannot name a method"),
        (GOOD.format("fine").replace("cooperative", "cooperativ"), "Did you mean 'cooperative'"),
        (GOOD.format("fine").replace("lambda heard: None", "3"), "Give a function"),
    ],
)
def test_a_bad_file_is_refused_and_leaves_nothing(code, message, tmp_path):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=message):
        load_plugin(tmp_path / "mine.py")
    assert mimoblind.method_names("cooperative")[:3] == ["joint", "gsic", "correlation"]
    assert all(each.is_built_in for each in registry.registered.values())


def test_an_edited_file_replaces_itself_but_another_cannot_take_its_name(tmp_path):
    for name in ("first", "second"):
        (tmp_path / "mine.py").write_text(GOOD.format(name))
        load_plugin(tmp_path / "mine.py")
    assert {"first", "second"} & set(mimoblind.method_names("cooperative")) == {"second"}
    (tmp_path / "other.py").write_text(GOOD.format("second"))
    with pytest.raises(PluginError, match=r"taken by .*mine\.py"):
        load_plugin(tmp_path / "other.py")


def test_the_environment_names_files_and_a_missing_one_spoils_no_other(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(GOOD.format("mine"))
    monkeypatch.setenv("MIMOBLIND_PLUGINS", f"{tmp_path}/absent.py:{tmp_path}/mine.py")
    assert make_link("cooperative", method="mine").method == "mine"
    with pytest.raises(PluginError, match=r"MIMOBLIND_PLUGINS: cannot read .*absent\.py"):
        make_link("cooperative", method="other")


@pytest.mark.parametrize(
    "line",
    [
        'scheme = "beside"',
        'scheme = "beside.py"',
        'scheme = "cooperative"\nmethod = "beside"',
        'scheme = "cooperative"\nmethod = "./beside.py"',
        'scheme = "cooperative"\nmethod = "beside:run"',
        'scheme = "cooperative"\nplugin = "beside.py"',
    ],
)
def test_a_link_file_never_loads_code(line, tmp_path, monkeypatch):
    (tmp_path / "beside.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "link.toml").write_text(line)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"not allowed|unknown key"):
        load_link("link.toml")
    assert not (tmp_path / "ran").exists()


def test_a_scheme_that_does_not_fit_is_told_why():
    @dataclass(frozen=True, kw_only=True)
    class Unfinished(toolkit.SpreadLink):
        scheme = "mine"

    class Undecorated(Unfinished):
        scheme = "mine"

        def spreading(self, transmitter, symbols):
            return toolkit.Spreading.plain(symbols + 1)

    @dataclass(frozen=True, kw_only=True)
    class Miscounted(Undecorated):
        scheme = "mine"

    ends = toolkit.SpreadTransmitter, toolkit.SpreadReceiver
    for arguments, message in [
        (("mine", Unfinished, *ends), "Give it these methods: spreading"),
        (("mine", Undecorated, *ends), "no dataclass"),
        (("other", Miscounted, *ends), 'Write scheme = "other"'),
        (("mine", Miscounted, *ends[::-1]), "derived from BurstTransmitter"),
        (("matrix", mimoblind.find_method, *ends), "derived from Link"),
    ]:
        with pytest.raises(PluginError, match=message):
            mimoblind.register_scheme(*arguments)
    mimoblind.register_scheme("mine", Miscounted, *ends)
    register_method("mine", "any", print)
    with pytest.raises(PluginError, match="must return a Spreading"):
        mimoblind.make_transmitter(make_link("mine", method="any"))


def test_the_link_blocks_run_the_file_that_they_name(tmp_path):
    from gnuradio.mimoblind import companion

    for name in ("one", "two"):
        (tmp_path / f"{name}.py").write_text(GOOD.format(name))
    (tmp_path / "link.toml").write_text('scheme = "cooperative"\nmethod = "one"')
    assert companion.link_file_value(tmp_path / "link.toml", tmp_path / "one.py").method == "one"
    assert companion.plugin_link_value("cooperative", {"method": "two"}, tmp_path / "two.py").method == "two"
    with pytest.raises(InputError, match="must be a dictionary"):
        companion.plugin_link_value("cooperative", ["method"], "")
