"""What a cell means: a number in any country's spelling, an expression, a flag or a kind."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from markovrel.errors import ModelError, quoted, unknown
from markovrel.expressions.parser import read_float
from markovrel.formats.tables.sheets import NumericCell, Unreadable
from markovrel.support.writing import plain_cell

_DASHES = ("-", "–", "—")
_KINDS = {
    **dict.fromkeys(("up", "working", "operating", "operational", "ok", "degraded"), "up"),
    **dict.fromkeys(("down", "failed"), "down"),
    "planned": "planned",
}
_FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "1", "x", "✓", "ja", "wahr", "oui", "vrai", "sí"), True),
    **dict.fromkeys(("no", "n", "false", "0", "nein", "falsch", "non", "faux"), False),
}

_NUMBER = re.compile(r"([-+]?)([.,]?[0-9][0-9.,' ]*+)([eE][-+]?[0-9]++)? ?(%?)")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,000 is one or a thousand
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\2[0-9]{3})*+)(?:(?!\2)[.,]([0-9]+))?")
_PLAIN = re.compile(r"[0-9]*+[.,]?[0-9]*+")
_COMMA_NUMBER = re.compile(r"(?<![\w.])[0-9]++,[0-9]++")


def text_of(cell: str) -> str:
    """The cell as a name or a label."""
    if isinstance(cell, Unreadable):
        raise ModelError(f"a cell holds {cell}")
    return str(cell) if isinstance(cell, NumericCell) else plain_cell(cell)


def is_blank(cell: str) -> bool:
    return not cell or cell in _DASHES


def flag_of(cell: str) -> bool | None:
    """Yes or no, if the cell says either."""
    return _FLAGS.get(re.sub(r"[.,]0*$", "", cell.casefold()))


def is_kind(cell: str) -> bool:
    return cell.casefold().removesuffix(".") in _KINDS


def kind_of(cell: str) -> str:
    if not is_kind(text_of(cell)):
        raise unknown("kind of state", cell, ("up", "down", "planned"))
    return _KINDS[cell.casefold().removesuffix(".")]


def _number(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        # Full-width digits and thin spaces, but not 10², which would become 102.
        wide = (
            unicodedata.normalize("NFKC", x) if x > "\uff00" or x.isspace() else x for x in cell
        )
        cell = "".join(wide).replace("−", "-").replace("’", "'")
    return _NUMBER.fullmatch(cell)


def is_number(cell: str) -> bool:
    return _number(cell) is not None


class NumberReader:
    """Reads a file's numbers and expressions. Its clear numbers settle the doubtful ones."""

    def __init__(self, cells: Iterable[str], separator: str):
        self._separator = separator
        self._decimals: dict[str, set[int]] = {}  # each decimal mark seen -> digits after it
        for cell in set(cells):
            match = None if isinstance(cell, NumericCell) else _number(cell)
            digits = match[2].strip() if match else ""
            if match and (match[3] or not _EITHER_WAY.fullmatch(digits)):
                for mark in ".,":
                    if mark in digits and _PLAIN.fullmatch(digits):
                        self._decimals.setdefault(mark, set()).add(len(digits.split(mark)[1]))

    def term(self, cell: str) -> float | str:
        """A number, or an expression as the parser takes it."""
        text = text_of(cell)
        if isinstance(cell, NumericCell):
            return _value(text)
        if text[:1] + text[-1:] == "()" and is_number(text[1:-1]):
            raise ModelError(f"{quoted(text)} may be a negative number; write it without brackets")
        if (match := _number(text)) is None:
            return self._expression(text)
        sign, digits, exponent, percent = match.groups("")
        plain = self._plain(digits.strip(), scientific=bool(exponent))
        if percent:
            return read_float(f"{read_float(sign + plain + exponent) / 100:.15g}")
        return _value(sign + plain + exponent)

    def _plain(self, digits: str, *, scientific: bool = False) -> str:
        """The digits with a decimal point and no groups."""
        if _EITHER_WAY.fullmatch(digits) and not scientific and not self._is_decimal(digits):
            whole, rest = digits[:-4], digits[-3:]
            small = f"{whole}.{rest.rstrip('0')}".rstrip(".") + "e0" * (rest[-1] != "0")
            raise ModelError(
                f"{quoted(digits)} is ambiguous, as {digits[-4]!r} may mark decimals or thousands; "
                f"write {small} or {whole}{rest}"
            )
        if _PLAIN.fullmatch(digits):
            return digits.replace(",", ".")
        if (grouped := _GROUPED.fullmatch(digits)) is None:
            raise ModelError(f"{quoted(digits)} is not a number")
        return grouped[1].replace(grouped[2], "") + (f".{grouped[3]}" if grouped[3] else "")

    def _is_decimal(self, digits: str) -> bool:
        seen = self._decimals
        if "." in digits:
            return "," not in seen and ("." in seen or self._separator != ";")
        # A spreadsheet pads with zeros only where it shows a fixed number of decimals.
        return set(seen) == {","} and (not digits.endswith("0") or 3 in seen[","])

    def _expression(self, text: str) -> str:
        """The text with points for its decimal commas, where they cannot part arguments."""
        depth = position = 0

        def pointed(match: re.Match[str]) -> str:
            nonlocal depth, position
            before, position = text[position : match.start()], match.start()
            depth += sum(map(before.count, "([")) - sum(map(before.count, ")]"))
            if semicolons or depth <= 0 or before.rstrip().endswith("="):
                return self._plain(match[0], scientific=text.startswith(("e", "E"), match.end()))
            if "," in self._decimals and any_length:
                raise ModelError(
                    f"in {quoted(text)}, {quoted(match[0])} may be one number or two; "
                    "write decimal points, and a space after each comma"
                )
            return match[0]

        semicolons, any_length = ";" in text, re.search(r"\[|min\(|max\(", text)
        return _COMMA_NUMBER.sub(pointed, text).replace(";", ",")


def _value(text: str) -> float:
    number = read_float(text)
    return int(number) if text.lstrip("+-").isdigit() and abs(number) < 2**53 else number
