"""Fault trees in the Open-PSA Model Exchange Format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import markovrel as mr


def read(text: str, down: Sequence[str], parameters: Mapping[str, Any]) -> mr.Model:
    from markovrel_plugins.fault_trees.open_psa.gates import translate

    return translate(text, down, parameters)


@mr.hookimpl
def markovrel_formats() -> list[mr.FileFormat]:
    return [mr.FileFormat("Open-PSA", [".xml", ".opsa"], read)]
