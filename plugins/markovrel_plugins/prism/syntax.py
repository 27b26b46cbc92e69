"""From text to a parse tree, and the place of a mistake in it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from functools import cache
from importlib import resources
from typing import Any, TypeAlias

from lark import Lark, Token, UnexpectedCharacters, UnexpectedToken

import markovrel as mr

Node: TypeAlias = Any  # a Lark tree or token; the grammar gives each tree's children

ONLY_CHAINS = "only a ctmc or a dtmc can be read"
_UNSUPPORTED = {
    **dict.fromkeys(("mdp", "nondeterministic"), "the model is an MDP (Markov decision process)"),
    **{
        kind: f"the model is of type {kind.upper()}"
        for kind in ("pta", "pomdp", "popta", "ctmdp", "ma", "smg", "csg", "tsg", "lts")
    },
    "clock": "clock variables belong to timed automata",
    "observables": "observables belong to partially observable models",
    "player": "players belong to games",
}
_TERMINALS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a name in quotation marks",
    "PRIMED": "a variable with a prime, such as x'",
    "$END": "the end",
}


@cache
def _parser() -> Lark:
    grammar = resources.files(__package__).joinpath("grammar.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", start=["program", "expression"], propagate_positions=True)


def parse(text: str, start: str) -> Node:
    """The tree of a "program" or an "expression"."""
    try:
        return _parser().parse(text, start)
    except UnexpectedCharacters as error:
        raise mistake(error, f"unexpected character {error.char!r}") from None
    except UnexpectedToken as error:
        raise mistake(error, _unexpected(error)) from None


def _unexpected(error: UnexpectedToken) -> str:
    token = error.token
    if token in _UNSUPPORTED:
        return f"{_UNSUPPORTED[token]}; {ONLY_CHAINS}"
    if token == "system":
        return "system ... endsystem is not supported; without it, all modules run in parallel"
    accepted = set(error.accepts or error.expected)
    wanted = []
    for sign, group in (("NUMBER", "an expression"), ("STAR", "an operator")):
        if sign in accepted:
            wanted.append(group)
            accepted -= _members(sign)
    wanted += sorted(
        _TERMINALS.get(name) or repr(_parser().get_terminal(name).pattern.value)
        for name in accepted
    )
    found = "the end" if token.type == "$END" else repr(token[:40])
    return f"expected {' or '.join(wanted)}, found {found}"


def _members(sign: str) -> set[str]:
    """The terminals that may begin an expression, or those that may continue one."""
    parser: Any = _parser().parse_interactive("" if sign == "NUMBER" else "1", "expression")
    parser.exhaust_lexer()
    return set(parser.accepts()) - {"$END"}


def place(node: Node) -> str:
    at: Any = getattr(node, "meta", node)
    return f"line {at.line}, column {at.column}"


def mistake(node: Node, problem: str) -> mr.ModelError:
    return mr.ModelError(f"{place(node)}: {problem}")


def unknown(what: str, name: Token, known: Iterable[str]) -> mr.ModelError:
    return mistake(name, f"unknown {what} {name[:80]!r}{suggestion(name, known)}")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest names. None is put forward, since names alike are mostly different quantities."""
    close = difflib.get_close_matches(name[:80], [str(x) for x in known], n=4)
    return f"; the nearest that the file declares: {', '.join(map(repr, close))}" if close else ""
