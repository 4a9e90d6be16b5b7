"""Reading the small text files that people edit, and showing their text safely."""

import codecs
import re
import reprlib
import sys
from pathlib import Path
from typing import Any

from .errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_TOML_BYTES = 1 << 20
MAX_TOML_CONTENT = 1 << 16  # characters, apart from line ends and lines of comment
MAX_TOML_DOTS = 500  # between words; the parser's time and memory grow with the square of a dotted key's length
_DOT = re.compile(r"""\.[ \t]*[\w"'-]""")
_COMMENT_LINE = re.compile(r"^[ \t]*#.*", re.MULTILINE)
_BARE_VALUE = re.compile(r"""^([ \t]*[\w-]+[ \t]*=)([^\n#"'\[\]{}=\\]+)(?=#|$)""", re.MULTILINE)


def read_text(path: str | Path, max_bytes: int) -> str:
    """Return a file's text, whether an editor saved it as UTF-8, UTF-16 or UTF-32, with any line ends."""
    try:
        with open(path, "rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes} bytes. Check that it is the right file.")
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(raw: bytes) -> str:
    """Return the encoding of a text file that begins with these bytes."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:  # UTF-16 without a mark: the first character is ASCII
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_toml(path: str | Path) -> dict[str, Any]:
    """Return the table in a TOML file. A value that lacks its quotes, such as 1M or qpsk, comes as a string."""
    text = _COMMENT_LINE.sub("", read_text(path, MAX_TOML_BYTES))
    if len(text) - text.count("\n") > MAX_TOML_CONTENT:
        raise InputError(f"{path} has over {MAX_TOML_CONTENT} characters of keys. Check that it is the right file.")
    if len(_DOT.findall(text)) > MAX_TOML_DOTS:
        raise InputError(f"{path} is over the limit of {MAX_TOML_DOTS} dots. Write one plain key = value per line.")
    try:
        return tomllib.loads(_BARE_VALUE.sub(_quoted_if_need_be, text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error!s:.200}. Write one key = value per line, "
            'as in sample_rate = 1e6, rolloff = 0.35, fec = "conv" or streams = [1, 2].'
        ) from None


def _quoted_if_need_be(line: re.Match[str]) -> str:
    try:
        tomllib.loads(line[0])
    except ValueError:
        return f'{line[1]} "{line[2].strip()}"'
    return line[0]


def shown(value: Any) -> str:
    """Return a user's value for a message, shortened if it is long."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 60
    short.maxlevel = 2
    try:
        return short.repr(value)
    except ValueError:  # Python refuses to print thousands of digits
        return "a huge number"


def printable(text: str | bytes) -> str:
    """Return `text` with control characters escaped, so that it cannot steer a terminal."""
    if isinstance(text, bytes):
        text = text.decode("utf-8", "backslashreplace")
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
