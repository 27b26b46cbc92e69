"""Basic events and common-cause groups as units."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from markovrel_plugins.fault_trees.open_psa.document import XMLElement
from markovrel_plugins.fault_trees.open_psa.expressions import TIME, Expressions
from markovrel_plugins.fault_trees.tree import shown

_MOST_COMBINATIONS = 5_000
# The arguments of each built-in law, before the time.
_LAWS = {
    ("exponential", 2): "lambda",
    ("GLM", 4): "gamma lambda mu",
    ("Weibull", 4): "scale shape shift",
    ("periodic-test", 4): "lambda interval first_test",
    ("periodic-test", 5): "lambda mu interval first_test",
    ("periodic-test", 11): (
        "lambda lambda_test mu interval first_test gamma duration available coverage omega"
    ),
}


def unit_of(law: XMLElement, name: str, expressions: Expressions) -> dict[str, Any]:
    """A built-in law of the mission time is a unit that fails, and may be tested and repaired.

    Anything else is the probability that the unit is failed, which may depend on the time.
    """
    found = expressions.resolved(law)
    keys = _LAWS.get((found.tag, len(found.children)), "").split()
    if not (
        keys
        and expressions.resolved(found.children[-1]).tag in TIME
        and not any(map(expressions.uses_time, found.children[:-1]))
    ):
        return {"probability": expressions.as_parameter(law, f"q_{name}")}
    given = dict(zip(keys, found.children, strict=False))

    def value(key: str) -> str:
        return expressions.as_parameter(given[key], f"{key}_{name}")

    def is_zero(key: str) -> bool:
        is_number = key in given and given[key].tag in ("float", "int")
        return key not in given or (
            is_number and not float(expressions.text(given[key]).strip("()"))
        )

    if found.tag == "Weibull":
        if is_zero("shift"):
            return {"life": f"weibull(shape={value('shape')}, scale={value('scale')})"}
        return {"life": f"scipy_weibull_min({value('shape')}, {value('shift')}, {value('scale')})"}
    unit: dict[str, Any] = {"life": f"exponential(rate={value('lambda')})"}
    if found.tag == "periodic-test":
        for key, meaning in (
            ("duration", "takes time"),
            ("gamma", "can cause a failure"),
            ("omega", "can leave the unit failed"),
        ):
            if not is_zero(key):
                raise found.fail(f"of {shown(name)} is not supported, since the test {meaning}")
        unit["test"] = {"every": value("interval")}
        if not is_zero("first_test"):
            unit["test"]["at"] = value("first_test")
        if "coverage" in given:
            unit["test"]["probability"] = value("coverage")
    elif not is_zero("gamma"):
        unit["probability"] = value("gamma")
    if "mu" in given and (found.tag != "GLM" or not is_zero("mu")):
        unit["repair"] = f"exponential(rate={value('mu')})"
    return unit


def common_causes(
    group: XMLElement, members: Sequence[str], expressions: Expressions
) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Each set of members that can fail together, with the independent unit that stands for it.

    Its probability is a share of the group's distribution Q, as the format defines the four models.
    """
    size, name = len(members), group["name"]
    if size < 2:
        raise group.fail("needs two members or more")
    laws = [x for x in group.children if x.tag == "distribution"]
    if len(laws) != 1:
        raise group.fail("needs one <distribution>")
    shares = _shares(group, size, expressions)
    if sum(math.comb(size, order) for order in shares) > _MOST_COMBINATIONS:
        raise group.fail(f"has more than {_MOST_COMBINATIONS:,} combinations of members")
    law = expressions.resolved(laws[0].only())
    rate = None
    if law.tag == "exponential" and len(law.children) == 2:
        first, time = law.children
        if expressions.resolved(time).tag in TIME and not expressions.uses_time(first):
            rate = expressions.as_parameter(first, f"lambda_{name}")
    total = rate or expressions.as_parameter(laws[0].only(), f"q_{name}")
    for order, share in shares.items():
        unit = {"probability": f"{share}*{total}"}
        if rate:  # a life that ends with the probability share*(1 - exp(-rate*t))
            unit = {"life": f"hyperexponential([{share}, 1 - {share}], [{rate}, 0])"}
        for combination in itertools.combinations(members, order):
            yield combination, unit


def _shares(group: XMLElement, size: int, expressions: Expressions) -> dict[int, str]:
    """Q_k / Q, where Q_k is the probability that k given members fail together."""
    model = group["model"]
    if model not in ("beta-factor", "MGL", "alpha-factor", "phi-factor"):
        raise group.fail(
            f"has the model {shown(model)}; choose beta-factor, MGL, alpha-factor or phi-factor"
        )
    first = {"beta-factor": size, "MGL": 2}.get(model, 1)
    factors = {
        level: expressions.as_parameter(
            element,
            f"beta_{group['name']}"
            if model == "beta-factor"
            else f"{'rho' if model == 'MGL' else model[:-7]}{level}_{group['name']}",
        )
        for level, element in _factors(group, first, size, expressions).items()
    }
    if model == "beta-factor":
        return {1: f"(1 - {factors[size]})", size: factors[size]}
    if model == "phi-factor":
        return factors
    if model == "alpha-factor":
        total = " + ".join(f"{k}*{alpha}" for k, alpha in factors.items())
        return {
            k: f"({k}*{x}/({math.comb(size - 1, k - 1)}*({total})))" for k, x in factors.items()
        }
    shares = {}
    for k in range(1, max(factors) + 1):
        terms = [factors[level] for level in range(2, k + 1)]
        terms += [f"(1 - {factors[k + 1]})"] if k + 1 in factors else []
        shares[k] = f"({'*'.join(terms)}/{math.comb(size - 1, k - 1)})"
    return shares


def _factors(
    group: XMLElement, first: int, size: int, expressions: Expressions
) -> dict[int, XMLElement]:
    """The factors by level. One without a level follows the one before it."""
    factors: dict[int, XMLElement] = {}
    level = first - 1
    for child in group.children:
        if child.tag in ("members", "distribution"):
            continue
        for factor in child.children if child.tag == "factors" else [child]:
            if factor.tag != "factor":
                raise factor.fail("is not something that a common-cause group can hold")
            level = factor.whole("level") if "level" in factor.attributes else level + 1
            if group["model"] == "beta-factor" and level == 2:  # as some tools write it
                level = size
            if level in factors or not first <= level <= size:
                raise factor.fail(f"has level {level}; each of {first} to {size} may be given once")
            if expressions.uses_time(factor):
                raise factor.fail("cannot depend on the time")
            factors[level] = factor.only()
    if missing := [x for x in range(first, max(factors, default=first) + 1) if x not in factors]:
        raise group.fail(f"has no factor of level {missing[0]}")
    return dict(sorted(factors.items()))
