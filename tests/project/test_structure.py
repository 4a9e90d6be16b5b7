import ast
import re
import runpy
import subprocess
import sys

import pytest
import yaml

from mimoblind.schemes import SCHEMES
from support import ROOT


def layer(module):
    """Return a module's height. It may import its own package and anything lower."""
    top, *inner = module.split(".")
    if top != "mimoblind":
        return {"mimoblind_cli": 5, "gnuradio": 4}.get(top, 0)
    package = inner[0] if inner else ""
    return {"studies": 3, "air_control": 3, "channel": 1, "recordings": 1}.get(package, 2 * (package in SCHEMES))


def imports(path):
    package = path.relative_to(ROOT / "python").parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*package[: len(package) + 1 - node.level]] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "python").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / "python").with_suffix("").parts)
        for other in imports(path):
            assert layer(other) <= layer(module), f"{module} imports {other}"
            assert not (module.startswith("mimoblind.phy") and other.startswith("mimoblind.receiving")), module
            if layer(other) == layer(module) == 2:
                assert other.split(".")[1] == module.split(".")[1], f"{module} imports {other}"


def test_the_insides_of_numba_and_grc_are_each_used_in_one_file():
    fences = {"numba_internals.py": r"numba\.core|llvmlite\.binding", "grc_internals.py": r"gnuradio\.grc|f_locals"}
    for fence, insides in fences.items():
        users = [path.name for path in (ROOT / "python").rglob("*.py") if re.search(insides, path.read_text())]
        assert users == [fence]


def test_the_core_needs_no_gnu_radio_and_help_needs_no_numpy():
    program = (
        "import sys, pkgutil; sys.modules['gnuradio'] = None; import mimoblind, mimoblind_cli.main\n"
        "assert 'numpy' not in sys.modules\n"
        "for module in pkgutil.walk_packages(mimoblind.__path__, 'mimoblind.'): __import__(module.name)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_generated_block_definitions_are_current():
    for name, text in runpy.run_path(str(ROOT / "grc" / "generate.py"))["definitions"]().items():
        assert (ROOT / "grc" / name).read_text() == text, "run: .venv/bin/python grc/generate.py"


@pytest.mark.parametrize("path", sorted(ROOT.glob("grc/*.block.yml")), ids=lambda path: path.name)
def test_every_block_has_help(path):
    block = yaml.safe_load(path.read_text())
    assert path.name == f"{block['id']}.block.yml" and block["category"].startswith("[MIMO Blind]")
    assert "Parameters" in block["documentation"]
