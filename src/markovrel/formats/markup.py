"""A model's document as TOML or JSON text."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from markovrel.errors import ModelError, quoted
from markovrel.expressions.parser import read_float
from markovrel.support import limits

# tomllib takes time and memory as the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+)"""
    f"{{{limits.EXPRESSION_DEPTH}}}"
)
_NO_BREAK = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|[\xa0\u202f]""")
_SURROGATE = re.compile("[\ud800-\udfff]")
_CAUSES = {
    "[“”‘’]": "write straight quotation marks",
    r"[=:]\s*\d+,\d": "decimals take a point",
    r"[=:]\s*(?:[-\d.]+(?:[eE][-+]?\d+)?\s*[*/^×]|\(|(?!true|false|null)[^\W\d])": (
        'an expression or a name needs quotation marks, as in rate = "1/8760"'
    ),
    "^/[/*]": "JSON has no comments, and those of TOML start with #",
    r"^[\]}]|,\s*}": "look for a comma after the last item",
}
_TOO_DEEP = f"the file is nested more than {limits.EXPRESSION_DEPTH} deep"


def parse_toml(text: str) -> Any:
    if _LONG_KEY.search(text):
        raise ModelError(_TOO_DEEP)
    return _parsed("TOML", text, partial(tomllib.loads, parse_float=read_float))


def parse_json(text: str) -> Any:
    parse = partial(json.loads, parse_float=read_float, object_pairs_hook=_once_each)
    return _parsed("JSON", text, parse)


def toml_text(document: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(document, indent=2)


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _parsed(language: str, text: str, parse: Callable[[str], Any]) -> Any:
    if not text.strip():
        raise ModelError("the file is empty")
    try:
        document = parse(text)
    except RecursionError:
        raise ModelError(_TOO_DEEP) from None
    except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
        # Text that is copied from a web page has no-break spaces between its keys and values.
        if (plain := _NO_BREAK.sub(lambda x: x[1] or " ", text)) != text:
            return _parsed(language, plain, parse)
        raise ModelError(f"not valid {language}: {str(error)[:200]}{_shown(text, error)}") from None
    except ModelError:
        raise
    except ValueError:
        raise ModelError("a whole number in the file has too many digits") from None
    _check_values(document, 0)
    return document


def _shown(text: str, error: Exception) -> str:
    """The line that the parser stopped at, and the usual cause if it is there."""
    place = re.search(r"line (\d+),? column \d+[^\"']*$", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    bare = re.sub(r'"[^"]*"', '""', line)
    hints = [f"; {hint}" for pattern, hint in _CAUSES.items() if re.search(pattern, bare)]
    return f": {quoted(line)}{''.join(hints)}"


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON would let the second of two equal keys replace the first in silence."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"the key {quoted(key)} is given twice")
        table[key] = value
    return table


def _check_values(value: object, depth: int) -> None:
    """Refuse what could not even be shown in a message."""
    if depth > limits.EXPRESSION_DEPTH:
        raise ModelError(_TOO_DEEP)
    if isinstance(value, str):
        if not value.isascii() and _SURROGATE.search(value):
            raise ModelError(f"{quoted(value)} holds half of a Unicode character")
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_values(item, depth + 1)
    elif isinstance(value, int) and value.bit_length() > 1024:
        raise ModelError("a whole number in the file has too many digits")
