"""Finding plug-ins, and what they register."""

from __future__ import annotations

from collections.abc import Mapping

from markovrel.distributions.families import Family


def families() -> Mapping[str, Family]:
    """The distribution families that plug-ins add, by name."""
    return {}
