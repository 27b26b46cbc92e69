"""The PRISM modelling language, for continuous-time and discrete-time Markov chains.

A program becomes an ordinary model of rules, whose parameters are its constants.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import markovrel as mr


def read(
    text: str,
    down: Sequence[str],
    initial: Any,
    parameters: Mapping[str, Any],
    step: float | str | None,
) -> mr.Model:
    from markovrel_plugins.prism.translation import translate  # Lark is slow to import

    try:
        return translate(text, down, initial, parameters, step)
    except RecursionError:
        raise mr.ModelError("an expression or a chain of formulas is nested too deeply") from None


@mr.hookimpl
def markovrel_formats() -> list[mr.FileFormat]:
    return [mr.FileFormat("PRISM language", [".prism", ".sm", ".pm", ".nm"], read)]
