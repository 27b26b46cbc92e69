"""Open-PSA's expressions as text. A random deviate stands for its mean."""

from __future__ import annotations

import math
import re

from markovrel_plugins.fault_trees.open_psa.document import Document, XMLElement
from markovrel_plugins.fault_trees.tree import Names, below, caution, inputs_first, shown

TIME = ("system-mission-time", "mission-time")
_LONGEST = 100_000
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_CHAINS = {"add": " + ", "sub": " - ", "mul": "*", "div": "/", "and": " and ", "or": " or "}
_SAME = "abs acos asin atan cos cosh exp log log10 sin sinh tan tanh sqrt ceil floor"
_COMPARISONS = {"eq": "==", "df": "!=", "lt": "<", "gt": ">", "leq": "<=", "geq": ">="}
_FORMS = {  # by tag and number of arguments
    **{(name, 1): f"{name}({{0}})" for name in _SAME.split()},
    **{(name, 2): f"({{0}} {sign} {{1}})" for name, sign in _COMPARISONS.items()},
    ("pi", 0): "pi",
    **{(name, 0): "t" for name in TIME},
    ("neg", 1): "(-{0})",
    ("not", 1): "(not {0})",
    ("mod", 2): "mod({0}, {1})",
    ("pow", 2): "({0}^{1})",
    ("ite", 3): "if({0}, {1}, {2})",
    ("exponential", 2): "(-expm1(-{0}*{1}))",
    ("GLM", 4): (
        "if({1} + {2} > 0, {0}*exp(-({1} + {2})*{3})"
        " - {1}/({1} + {2})*expm1(-({1} + {2})*{3}), {0})"
    ),
    ("Weibull", 4): "(-expm1(-(max({3} - {2}, 0)/{0})^{1}))",
    ("periodic-test", 4): "(-expm1(-{0}*if({3} < {2}, {3}, mod({3} - {2}, {1}))))",
    ("uniform-deviate", 2): "(({0} + {1})/2)",
    ("normal-deviate", 2): "{0}",
    ("lognormal-deviate", 2): "exp({0} + {1}^2/2)",  # the mean and deviation of the logarithm
    ("lognormal-deviate", 3): "{0}",  # the mean, an error factor and its level
    ("gamma-deviate", 2): "({0}*{1})",
    ("beta-deviate", 2): "({0}/({0} + {1}))",
}


class Expressions:
    """Spells expressions, and collects the ``parameters`` that they need."""

    def __init__(self, document: Document, names: Names):
        self._document, self._names = document, names
        self._name_of = names.for_all(document.parameters)
        self._uses = {
            name: [document.resolve(x) for x in element.walk() if x.tag == "parameter"]
            for name, element in document.parameters.items()
        }
        lines = {name: element.line for name, element in document.parameters.items()}
        self.lines = {self._name_of[name]: line for name, line in lines.items()}
        self._timed: set[str] = set()
        for name in inputs_first(self._uses, lines, "parameter"):
            if self.uses_time(document.parameters[name]):
                self._timed.add(name)
        self._used: list[str] = []
        self._added: dict[str, float | str] = {}

    def parameters(self) -> dict[str, float | str]:
        used = below(self._used, self._uses)
        defined = {name: x for name, x in self._document.parameters.items() if name in used}
        _check_units(list(defined.values()))
        values = {self._name_of[x]: _value(self.text(y.only())) for x, y in defined.items()}
        return values | self._added

    def uses_time(self, element: XMLElement) -> bool:
        return any(
            x.tag in TIME or (x.tag == "parameter" and self._document.resolve(x) in self._timed)
            for x in element.walk()
        )

    def resolved(self, element: XMLElement) -> XMLElement:
        """What a parameter stands for, if that changes in time."""
        while element.tag == "parameter" and self.uses_time(element):
            element = self._document.parameters[self._document.resolve(element)].only()
        return element

    def as_parameter(self, element: XMLElement, wish: str) -> str:
        """An expression under a name, by which it can be set and swept."""
        text = self.text(element)
        return text if element.tag == "parameter" else self.add(wish, _value(text))

    def add(self, wish: str, value: float | str) -> str:
        self._added[name := self._names.new(wish)] = value
        return name

    def text(self, element: XMLElement) -> str:
        """An expression that can be an operand as it stands."""
        text = self._spelt(element)
        if len(text) > _LONGEST:
            raise element.fail("is too long an expression; give its parts names as parameters")
        return text

    def _spelt(self, element: XMLElement) -> str:
        tag = element.tag
        if tag in ("float", "int", "bool", "constant"):
            element.arguments(0)
            return _constant(element)
        if tag == "parameter":
            self._used.append(name := self._document.resolve(element))
            return self._name_of[name]
        if tag == "switch":
            *cases, otherwise = element.arguments()
            text = self.text(otherwise)
            for case in reversed(cases):
                condition, value = map(self.text, _wrapped(case, "case"))
                text = f"if({condition}, {value}, {text})"
            return text
        if tag == "histogram":
            return self._histogram(element)
        if tag in _CHAINS or tag in ("min", "max", "mean"):
            parts = [self.text(x) for x in element.arguments()]
            if tag == "mean":
                return f"(({' + '.join(parts)})/{len(parts)})"
            return (
                f"({_CHAINS[tag].join(parts)})" if tag in _CHAINS else f"{tag}({', '.join(parts)})"
            )
        if tag == "periodic-test" and len(element.children) in (5, 11):
            raise element.fail("with a repair is read only as the whole of a basic event")
        if not (counts := [count for name, count in _FORMS if name == tag]):
            raise element.fail("is not an expression that can be read")
        parts = [self.text(x) for x in element.arguments(*counts)]
        return _FORMS[tag, len(parts)].format(*parts)

    def _histogram(self, element: XMLElement) -> str:
        """The middles of the bins, weighted."""
        first, *bins = element.arguments()
        if not bins:
            raise element.fail("has no bin")
        lower, terms, weights = self.text(first), [], []
        for each in bins:
            upper, weight = map(self.text, _wrapped(each, "bin"))
            terms.append(f"{weight}*({lower} + {upper})")
            weights.append(weight)
            lower = upper
        return f"(({' + '.join(terms)})/(2*({' + '.join(weights)})))"


def _wrapped(element: XMLElement, tag: str) -> list[XMLElement]:
    if element.tag != tag:
        raise element.fail(f"stands where a <{tag}> is needed")
    return element.arguments(2)


def _constant(element: XMLElement) -> str:
    text = element["value"]
    if element.tag == "bool" or text in ("true", "false"):
        return str(int(element.truth()))
    if not _NUMBER.fullmatch(text) or math.isinf(float(text)):
        raise element.fail(f"has the value {shown(text)}, which is not a finite number")
    return f"({text})" if text[0] in "+-" else text


def _value(text: str) -> float | str:
    return float(text) if _NUMBER.fullmatch(text) else text


def _check_units(parameters: list[XMLElement]) -> None:
    """The format converts no unit, so a file that mixes them is probably wrong."""
    scales = {"hours": "h", "hours-1": "h", "years": "year", "years-1": "year", "fit": "fit"}
    stated = [x for x in parameters if x.attributes.get("unit") in scales]
    for element in stated:
        if element["unit"] == "fit" or scales[element["unit"]] != scales[stated[0]["unit"]]:
            caution(
                element.line,
                f"parameter {shown(element['name'])} is in {element['unit']}, but units are not "
                "converted: every number is taken as it stands",
            )
            return
