"""Dynamic fault trees in the Galileo format, with the meaning that Storm gives them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import markovrel as mr


def read(text: str, down: Sequence[str], parameters: Mapping[str, Any]) -> mr.Model:
    from markovrel_plugins.fault_trees.galileo.translation import translate

    return translate(text, down, parameters)


@mr.hookimpl
def markovrel_formats() -> list[mr.FileFormat]:
    return [mr.FileFormat("Galileo", [".dft"], read)]
