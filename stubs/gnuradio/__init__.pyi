# GNU Radio ships no types. This tells mypy that its in-tree modules exist beside ours.
from typing import Any

def __getattr__(name: str) -> Any: ...
