"""What a formula needs of a general time: its moments, its transform and its survival function."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from markovrel.distributions.families import bind
from markovrel.errors import ModelError, SolverError, quoted, unknown
from markovrel.expressions.parameters import tree_of
from markovrel.expressions.tree import Call, Items, Name
from markovrel.statespace.process import Clock, Process
from markovrel.symbolic.notation import SymbolTable, TimeSymbol, exact, power
from markovrel.symbolic.quadrature import Integral

_SPELT_IN_STAGES = ("exponential", "hypoexponential", "hyperexponential", "phase_type")
_MOST_DATA = 100  # measured times that are written out in a transform
_Z95 = sympy.Float("1.6448536269514727")  # the standard normal's 95th percentile


class GeneralTime:
    """A time X of any distribution, known by symbols alone."""

    fixed: Any = None  # its value, if it has only one

    def __init__(self, clock: Clock, state: str, notation: SymbolTable):
        """It is named after its parameter, or else its clock, or else a ``state`` that has it."""
        tree = tree_of(clock.time)
        self._notation, self._clock = notation, clock
        named = isinstance(tree, Name)
        self._name = str(tree) if named else clock.title or state
        self._identity = str(tree) if named else clock.number
        self._title = f"the time {tree}" if named else f"the time of {clock.name}"

    def _symbol(self, letter: str, meaning: str) -> str:
        name = self._notation.new_name(f"{letter}_{self._name}", meaning, self._identity)
        self._notation.of_times[name] = TimeSymbol(letter, name.removeprefix(f"{letter}_"))
        return name

    def moment(self, order: int) -> Any:
        """E[X] or E[X²]."""
        mean = sympy.Symbol(self._symbol("E", f"the mean of {self._title}"))
        if order == 1:
            return mean
        return mean**2 + sympy.Symbol(self._symbol("V", f"the variance of {self._title}"))

    def transform(self, order: int, s: Any) -> Any:
        """E[X^order · exp(−s·X)]."""
        meaning = f"the Laplace transform of the density of {self._title}"
        if order:
            meaning = f"E[X^{order} exp(-s X)] as a function of s, for X {self._title}"
        return sympy.Function(self._symbol(f"g{order or ''}", meaning))(s)

    def survival(self, x: Any) -> Any:
        """P(X > x)."""
        return sympy.Function(self._symbol("S", f"the survival function of {self._title}"))(x)

    def density(self, x: Any) -> Any:
        survival = self.survival(x)
        if not isinstance(survival, AppliedUndef):
            return -survival.diff(x)
        return sympy.Function(self._symbol("f", f"the density of {self._title}"))(x)

    def hazard(self, x: Any) -> Any:
        """The rate at which it runs out at age x, as a symbol."""
        return sympy.Function(self._symbol("h", f"the hazard rate of {self._title}"))(x)


class _Unlisted(GeneralTime):
    """A family without formulas here. Its moments are numbers, unless it depends on symbols."""

    def moment(self, order: int) -> Any:
        behind = self._notation.parameters.behind(tree_of(self._clock.time).names())
        if not behind.isdisjoint(self._notation.kept):
            return super().moment(order)
        distribution = self._clock.distribution
        value = distribution.mean() if order == 1 else distribution.var() + distribution.mean() ** 2
        if not value < float("inf"):
            what = "mean" if order == 1 else "variance"
            raise SolverError(f"{self._title} has no finite {what}")
        return exact(value)


class _Family(GeneralTime):
    """A built-in family, with its arguments as sympy expressions."""

    def __init__(self, clock: Clock, state: str, notation: SymbolTable, arguments: dict[str, Any]):
        super().__init__(clock, state, notation)
        self._given = arguments
        self._u = sympy.Symbol(notation.new_name("u"))

    def _by_derivative(self, transform: Callable[[Any], Any], order: int, s: Any) -> Any:
        z = sympy.Dummy()
        return ((-1) ** order * transform(z).diff(z, order)).xreplace({z: s})


class _Gamma(_Family):
    def _shape_and_rate(self) -> tuple[Any, Any]:
        scale = self._given.get("scale", self._given.get("mean"))
        rate = self._given["rate"] if scale is None else 1 / scale
        return self._given.get("shape", sympy.S.One), rate

    def moment(self, order: int) -> Any:
        shape, rate = self._shape_and_rate()
        return sympy.rf(shape, order) / rate**order

    def transform(self, order: int, s: Any) -> Any:
        shape, rate = self._shape_and_rate()
        return sympy.rf(shape, order) / (rate + s) ** order * power(rate / (rate + s), shape)

    def survival(self, x: Any) -> Any:
        shape, rate = self._shape_and_rate()
        return sympy.uppergamma(shape, rate * x, evaluate=False) / _gamma(shape)


class _Weibull(_Family):
    def moment(self, order: int) -> Any:
        return self._given["scale"] ** order * _gamma(1 + order / self._given["shape"])

    def transform(self, order: int, s: Any) -> Any:
        # With u = (X/scale)^shape, which is exponential, quadrature meets a tame integrand.
        x = self._given["scale"] * self._u ** (1 / self._given["shape"])
        return Integral(x**order * sympy.exp(-self._u - s * x), (self._u, 0, sympy.oo))

    def survival(self, x: Any) -> Any:
        return sympy.exp(-power(x / self._given["scale"], self._given["shape"]))


class _Rayleigh(_Family):
    def moment(self, order: int) -> Any:
        scale = self._given["scale"]
        return scale * sympy.sqrt(sympy.pi / 2) if order == 1 else 2 * scale**2

    def transform(self, order: int, s: Any) -> Any:
        def plain(z: Any) -> Any:
            y = self._given["scale"] * z / sympy.sqrt(2)
            return 1 - sympy.sqrt(sympy.pi) * y * sympy.exp(y**2) * sympy.erfc(y)

        return self._by_derivative(plain, order, s)

    def survival(self, x: Any) -> Any:
        return sympy.exp(-((x / self._given["scale"]) ** 2) / 2)


class _Lognormal(_Family):
    def _median_and_sigma(self) -> tuple[Any, Any]:
        given = self._given
        if "mean" in given:
            spread = 1 + (given["sd"] / given["mean"]) ** 2
            return given["mean"] / sympy.sqrt(spread), sympy.sqrt(sympy.log(spread))
        if "median" in given:
            return given["median"], sympy.log(given["error_factor"]) / _Z95
        return sympy.exp(given["mu"]), given["sigma"]

    def moment(self, order: int) -> Any:
        if "mean" in self._given:
            return self._given["mean"] ** order + (order - 1) * self._given["sd"] ** 2
        median, sigma = self._median_and_sigma()
        return median**order * sympy.exp((order * sigma) ** 2 / 2)

    def transform(self, order: int, s: Any) -> Any:
        # u is the normal score of X. Beyond 20 its density is below 1e-87, and an infinite range
        # would have quadrature take the exponential of numbers with millions of digits.
        median, sigma = self._median_and_sigma()
        x = median * sympy.exp(sigma * self._u)
        weighted = x**order * sympy.exp(-(self._u**2) / 2 - s * x) / sympy.sqrt(2 * sympy.pi)
        return Integral(weighted, (self._u, -20, 20))

    def survival(self, x: Any) -> Any:
        median, sigma = self._median_and_sigma()
        return sympy.erfc(sympy.log(x / median) / (sigma * sympy.sqrt(2))) / 2


class _Uniform(_Family):
    def moment(self, order: int) -> Any:
        low, high = self._given["low"], self._given["high"]
        return (low + high) / 2 if order == 1 else (low**2 + low * high + high**2) / 3

    def transform(self, order: int, s: Any) -> Any:
        low, high = self._given["low"], self._given["high"]

        def plain(z: Any) -> Any:
            return (sympy.exp(-low * z) - sympy.exp(-high * z)) / ((high - low) * z)

        return self._by_derivative(plain, order, s)


class _Measured(_Family):
    """Each of some times with an equal chance; a fixed time is the case of one."""

    def __init__(self, clock: Clock, state: str, notation: SymbolTable, arguments: dict[str, Any]):
        super().__init__(clock, state, notation, arguments)
        self.fixed = arguments.get("value")
        self._data = arguments.get("data", [self.fixed])

    def density(self, x: Any) -> Any:
        raise SolverError(f"{self._title} is measured, so it has no density to compete with")

    def moment(self, order: int) -> Any:
        return sympy.Add(*(x**order for x in self._data)) / len(self._data)

    def transform(self, order: int, s: Any) -> Any:
        if len(set(self._data)) > _MOST_DATA:
            return super().transform(order, s)
        return sympy.Add(*(x**order * sympy.exp(-(s * x)) for x in self._data)) / len(self._data)


def _gamma(x: Any) -> Any:
    return sympy.gamma(x, evaluate=not x.is_Rational or bool(x < 100))


_FAMILIES: dict[str, type[_Family]] = {
    "exponential": _Gamma,
    "erlang": _Gamma,
    "gamma": _Gamma,
    "weibull": _Weibull,
    "rayleigh": _Rayleigh,
    "lognormal": _Lognormal,
    "uniform": _Uniform,
    "deterministic": _Measured,
    "empirical": _Measured,
}


def chosen_as_general(process: Process, general: bool | Iterable[str]) -> frozenset[int]:
    """The numbers of the clocks that are to be known by symbols alone.

    True is every time that its edge does not spell out in stages, except a fixed time that cuts
    another short, which is a limit and no distribution. A list has the names of
    parameters that are times, or of clocks.
    """
    trees = {clock.number: tree_of(clock.time) for clock in process.clocks}
    if isinstance(general, bool):
        spelt = {n for n, x in trees.items() if isinstance(x, Call) and x.name in _SPELT_IN_STAGES}
        chosen = [x for x in process.clocks if general and x.number not in spelt]
        running = Counter(i for clock in chosen for i in set(clock.edges.source.tolist()))
        return frozenset(
            x.number
            for x in chosen
            if x.distribution.family != "deterministic"
            or all(running[i] == 1 for i in x.edges.source.tolist())
        )
    if isinstance(general, str) or not isinstance(general, Iterable):
        raise ModelError(f"general is True, False or a list of names, not {quoted(general)}")
    named = [(x.name, n) for n, x in trees.items() if isinstance(x, Name)]
    named += [(clock.title, clock.number) for clock in process.clocks if clock.title]
    names = list(map(str, general))
    for name in names:
        if name not in dict(named):
            raise unknown("time or clock", name, dict(named))
    return frozenset(number for name, number in named if name in names)


def time_of(process: Process, clock: Clock, notation: SymbolTable, general: bool) -> GeneralTime:
    """The clock's time, with its family's formulas as far as there are any, unless ``general``."""
    parameters, state = notation.parameters, process.name(clock.edges.source[0])
    if general:
        return GeneralTime(clock, state, notation)
    call = parameters.resolve(tree_of(clock.time))
    if not isinstance(call, Call) or call.name not in _FAMILIES:
        return _Unlisted(clock, state, notation)
    arguments = {}
    for key, tree in bind(call.name, call.arguments, dict(call.keywords)).items():
        found = parameters.resolve(tree)
        is_list = isinstance(found, Items)
        arguments[key] = [notation(item) for item in found.children] if is_list else notation(tree)
    return _FAMILIES[call.name](clock, state, notation, arguments)
