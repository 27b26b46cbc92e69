"""A configuration: a named builder of models, with its source."""

from __future__ import annotations

import inspect
import os
import re
import traceback
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

from markovrel.api.model import Model, unwrap, wrap
from markovrel.errors import MarkovrelError, ModelError, located, quoted, unknown
from markovrel.expressions.parser import canonical_name
from markovrel.registry.arguments import Argument, arguments_of, number_or_text
from markovrel.registry.printed import PrintedTable


@dataclass(frozen=True, repr=False)
class Configuration:
    """A family of models under a name, which `build` and the command line can then use.

    Parameters
    ----------
    name : str
        Letters, digits, ``-``, ``_`` and ``.``.
    builder : callable
        Returns a `Model`. Its arguments are structure, such as a number of units; rates and times
        are parameters of its model. The first paragraph of its docstring is the description.
    source : str
        The paper or standard that the model comes from.
    printed : list of PrintedTable
        The values that the source prints, which ``markovrel reproduce`` computes afresh.
    check : callable, optional
        Sees each model with the user's parameters in it, and raises a `ModelError` if they make
        no sense.

    Examples
    --------
    >>> def single_unit():
    ...     "One unit that is never repaired."
    ...     unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 0.01})
    ...     unit.add_transition("ok", "failed", rate="lam")
    ...     return unit
    >>> mr.Configuration("single-unit", single_unit).description
    'One unit that is never repaired.'
    """

    name: str
    builder: Callable[..., Model]
    source: str = ""
    printed: Sequence[PrintedTable] = ()
    _: KW_ONLY
    check: Callable[[Model], None] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"\w[\w.-]*", self.name):
            raise ModelError(
                f"{quoted(self.name)} cannot name a configuration: use letters, digits, - and _"
            )
        with located(f"configuration {self.name!r}"):
            if not callable(self.builder):
                raise ModelError("its builder must be a function that returns a Model")
            if not isinstance(self.source, str):
                raise ModelError(f"its source must be text, not {quoted(self.source)}")
            tables = self.printed if isinstance(self.printed, Sequence) else [None]
            if not all(isinstance(table, PrintedTable) for table in tables):
                raise ModelError("printed must be a list of PrintedTable")

    @property
    def description(self) -> str:
        """The first paragraph of the builder's docstring."""
        return " ".join((inspect.getdoc(self.builder) or "").split("\n\n")[0].split())

    @cached_property
    def _arguments(self) -> dict[str, Argument]:
        return arguments_of(self.builder)

    def build(self, /, **arguments: Any) -> Model:
        """Build one of its models.

        Parameters
        ----------
        **arguments
            Each goes to the builder if it takes it, and otherwise to the parameter of that name.
            ``time_unit`` states the unit of the model's numbers, so that values may mention units.

        Returns
        -------
        Model
            A new model, which can be edited.

        Examples
        --------
        >>> mr.configurations()["k-out-of-n"].build(k=2, n=4, lam=1e-3)
        <Model 'k-out-of-n': 6 states, 14 transitions>
        """
        structure = {key: x for key, x in arguments.items() if key in self._arguments}
        numbers = {key: number_or_text(x) for key, x in arguments.items() if key not in structure}
        with located(self.name):
            structure = self._converted(structure)
        model = self._built(structure)
        with located(self.name):
            if "time_unit" in numbers and "time_unit" not in model.parameters:
                core = unwrap(model)
                stated = core.parameters.in_unit(numbers.pop("time_unit"))
                model = wrap(replace(core, parameters=stated))
            for key in numbers:
                if canonical_name(key) not in model.parameters and "." not in key:
                    what = "argument or parameter" if self._arguments else "parameter"
                    raise unknown(what, key, [*self._arguments, *model.parameters])
            model = model.with_parameters(**numbers)
            if self.check is not None:
                self.check(model)
        model.name = model.name or self.name
        return model

    def _converted(self, structure: dict[str, Any]) -> dict[str, Any]:
        for name, argument in self._arguments.items():
            if argument.required and name not in structure:
                raise ModelError(f"give the argument {name} ({argument.choices})")
        return {key: self._arguments[key].convert(x) for key, x in structure.items()}

    def _built(self, structure: dict[str, Any]) -> Model:
        try:
            model = self.builder(**structure)
        except MarkovrelError as error:
            raise ModelError(f"{self.name}: {error}") from error
        except Exception as error:
            raise ModelError(f"{self.name}: {describe_failure(error)}") from error
        if not isinstance(model, Model):
            raise ModelError(f"{self.name}: its builder must return a Model, not {quoted(model)}")
        return model

    def __repr__(self) -> str:
        return f"<Configuration {self.name}({', '.join(self._arguments)})>"


def describe_failure(error: BaseException) -> str:
    """One line on an exception in someone's own code, with the place that raised it."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    foreign = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, "<"))
        and not re.search(r"[/\\](pluggy|importlib|contextlib)\b", frame.filename)
    ]
    kind = "" if isinstance(error, MarkovrelError) else f"{type(error).__name__}: "
    text = " ".join(f"{kind}{error}".split())
    if not foreign:
        return text
    return f"{text} ({os.path.basename(foreign[-1].filename)}, line {foreign[-1].lineno})"
