"""Tells mkdocstrings what it cannot see by itself: the meaning of dataclass fields, and the blocks that load lazily."""

import ast
from typing import Any

import griffe


class Reference(griffe.Extension):
    def on_attribute_instance(self, *, node: Any, attr: griffe.Attribute, agent: Any, **_: Any) -> None:
        """Describe a field by the help of its `setting`, or by the comment at the end of its line or above it."""
        if attr.docstring or not isinstance(node, ast.AnnAssign) or not isinstance(attr.parent, griffe.Class):
            return
        if "__init__" in agent.current.name:
            return
        lines, value = agent.code.splitlines(), node.value
        text = lines[node.end_lineno - 1].partition("  # ")[2]
        if isinstance(value, ast.Call) and ast.unparse(value.func) == "setting":
            default, meaning = value.args[:2]
            text, attr.value = getattr(meaning, "value", ""), ast.unparse(default)
        elif isinstance(value, ast.Call) and value.args and isinstance(value.args[0], ast.Constant):
            text, attr.value = text or str(value.args[0].value), "()"  # a helper that makes a `setting` of a list
        above = node.lineno - 2
        comments = []
        while not text and lines[above].lstrip().startswith("# "):
            comments.insert(0, lines[above].lstrip()[2:])
            above -= 1
        text = text or " ".join(comments)
        if text and not text.startswith("type: "):
            attr.docstring = griffe.Docstring(text, parent=attr)

    def on_module_members(self, *, node: Any, mod: griffe.Module, **_: Any) -> None:
        if mod.path != "gnuradio.mimoblind":
            return
        table = next(each.value for each in node.body if ast.unparse(each).startswith("_BLOCKS = "))
        blocks = ast.literal_eval(table)
        for name, module in blocks.items():
            mod.set_member(name, griffe.Alias(name, f"{mod.path}.{module}.{name}"))
        mod.exports = list(blocks)
