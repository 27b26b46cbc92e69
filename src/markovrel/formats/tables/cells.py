"""What a cell means: a number in any country's spelling, an expression, a flag or a kind."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Container, Iterable

from markovrel.errors import ModelError, ModelWarning, quoted, unknown, warn
from markovrel.expressions.parser import read_float
from markovrel.formats.tables.sheets import NumericCell, Unreadable
from markovrel.formats.tables.units import StatedUnit, read_unit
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
_DOTTED = re.compile(r"(?<![\w.])[1-9][0-9]{0,2}(?:\.[0-9]{3})++(?![0-9eE])")
# Copied from a page, 1.5×10⁻⁴ loses its superscript.
_TIMES_TEN = re.compile(r"([-+0-9.,]++) ?[×xX·⋅] ?10(?:\^?\(?[-−–]|⁻)([0-9⁰¹²³⁴-⁹]{1,3})\)?")
_LOST_POWER = re.compile(r"(?:^|[0-9] ?[*×·⋅] ?)10[-−–][0-9]|[0-9] ?× ?10[1-9]$")
_NO_VALUE = re.compile(r"NaN|N/A|#[A-Z/0]+[!?]?")
_QUANTITY = re.compile(r"(.*?[0-9⁰¹²³⁴-⁹]) ?((?:1?/|per )? ?(?:[^\W\d]{2,}|h).*)")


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


def half_last_digit(cell: str) -> float:
    """How far a number may be from the one that was rounded to give it."""
    if (match := _number(cell)) is None or len(cell) > 40 or len(match[3] or "") > 4:
        return 0.0
    decimals = len(re.split("[.,]", match[2].strip())[-1]) if re.search("[.,]", match[2]) else 0
    return float(f"5e{int((match[3] or 'e0')[1:]) - decimals - 1 - 2 * len(match[4])}")


def is_number(cell: str) -> bool:
    return _number(cell) is not None


class NumberReader:
    """Reads a file's numbers and expressions. Its clear numbers settle the doubtful ones."""

    def __init__(self, cells: Iterable[str], separator: str):
        self._separator = separator
        self._decimals: dict[str, set[int]] = {}  # each decimal mark seen -> digits after it
        for cell in set(cells):
            if not isinstance(cell, NumericCell) and not is_number(cell):
                # Outside brackets, a comma between digits cannot part two arguments.
                for found in _COMMA_NUMBER.findall(re.sub(r"[(\[].*", "", cell)):
                    if not _EITHER_WAY.fullmatch(found):
                        self._decimals.setdefault(",", set()).add(len(found.partition(",")[2]))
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
        if _NO_VALUE.fullmatch(text):
            raise ModelError(f"the cell holds {quoted(text)}, and no value")
        if text[:1] + text[-1:] == "()" and is_number(text[1:-1]):
            raise ModelError(f"{quoted(text)} may be a negative number; write it without brackets")
        if power := _TIMES_TEN.fullmatch(text):
            text = f"{power[1]}e-{unicodedata.normalize('NFKC', power[2])}"
        if (match := _number(text)) is None:
            return self._expression(text)
        sign, digits, exponent, percent = match.groups("")
        plain = self._plain(digits.strip(), scientific=bool(exponent))
        if percent:
            return read_float(f"{read_float(sign + plain + exponent) / 100:.15g}")
        return _value(sign + plain + exponent)

    def quantity(
        self, cell: str, parameters: Container[str]
    ) -> tuple[float | str, StatedUnit | None]:
        """As ``term``, with the unit that follows a number, as in "0.5 per year"."""
        match = _QUANTITY.fullmatch(cell) if len(cell) < 80 else None
        if match and (is_number(match[1]) or _TIMES_TEN.fullmatch(match[1])):
            unit = read_unit(match[2])
            if unit and not any(word in parameters for word in re.findall(r"\w+", match[2])):
                return self.term(match[1]), unit
        return self.term(cell), None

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
        if _LOST_POWER.search(text):
            raise ModelError(
                f"{quoted(text)} may be a power of ten that has lost its superscript; write it as "
                "in 1.5e-4, or put spaces around the minus sign"
            )
        for match in _DOTTED.finditer(text):
            if match[0].count(".") > 1:
                raise ModelError(f"write {quoted(match[0])} without thousands separators")
            self._plain(match[0])  # refuses it where the point may mark thousands
            if match[0].endswith("0") and text[: match.start()].rstrip().endswith("/"):
                warn(f"in {quoted(text)}, the point was read as a decimal point", ModelWarning)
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
