"""The public interface as plain data: names, signatures, commands and configurations."""

import contextlib
import dataclasses
import inspect
import io
import re
from importlib.metadata import entry_points

import markovrel as mr

_PROTOCOLS = ("__eq__", "__copy__", "_repr_html_", "_repr_svg_", "_repr_latex_")
_BUILT_IN = (dict, Exception, Warning, UserWarning, ValueError, RuntimeError)


def signature(function):
    """Each argument as "kind name" or "kind name=default"."""
    kinds = ("positional", "either", "*", "keyword", "**")
    arguments = []
    for name, item in inspect.signature(function).parameters.items():
        default = "" if item.default is item.empty else f"={item.default!r}"
        if name != "self":
            arguments.append(f"{kinds[item.kind]} {name}{default}")
    return arguments


def members(thing):
    """The public members of a class or an object: a method's signature, or None for a value."""
    kind = thing if inspect.isclass(thing) else type(thing)
    inherited = {name for base in _BUILT_IN if issubclass(kind, base) for name in dir(base)}
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    found = {}
    for name in sorted({*dir(thing), *fields} - inherited):
        member = inspect.getattr_static(kind, name, None)
        if not name.startswith("_"):
            is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
            found[name] = signature(getattr(kind, name)) if is_method else None
        elif name in _PROTOCOLS and inspect.isfunction(member):
            found[name] = None
    return found


def bases(kind):
    public = [*_BUILT_IN, *(x for x in public_names().values() if inspect.isclass(x))]
    return sorted(x.__name__ for x in public if x is not kind and issubclass(kind, x))


def public_names():
    names = {name: getattr(mr, name) for name in mr.__all__}
    for name in mr.distributions.__all__:
        names[f"distributions.{name}"] = getattr(mr.distributions, name)
    return names


def describe_name(thing):
    if inspect.ismodule(thing):
        return {}
    if not inspect.isclass(thing):
        return {"signature": signature(thing)}
    facts = {"bases": bases(thing), "members": members(thing)}
    # Only ``solve`` makes a Solution: its constructor takes a private class.
    if thing is not mr.Solution and not issubclass(thing, BaseException):
        facts["signature"] = signature(thing)
    return facts


def returned_objects():
    """One of each thing that a public function returns."""
    pump = {"life": "exponential(rate=lam)", "repair": "exponential(mean=8)"}
    model = mr.from_units(
        units={"A": pump, "B": pump}, structure="parallel(A, B)", parameters={"lam": 1e-3}
    )
    solution = mr.solve(model)
    effects = mr.sensitivity(model, "mttf")
    importances = mr.importance(model)
    return {
        "from_units": model,
        "solve": solution,
        "Solution.estimate": solution.estimate("mttf"),
        "sweep": mr.sweep(model, "mttf", {"lam": [1e-3, 2e-3]}),
        "sensitivity": effects,
        "sensitivity[name]": effects["lam"],
        "uncertainty": mr.uncertainty(model, "mttf", {"lam": "uniform(1e-3, 2e-3)"}, samples=16),
        "importance": importances,
        "importance[unit]": importances["A"],
        "equations": mr.equations(model),
        "configurations[name]": mr.configurations()["standby"],
        "distributions.Weibull": mr.distributions.Weibull(2, 100),
        "distributions.fit_phase_type": mr.distributions.fit_phase_type([2.0, 3.5, 9.0], 2),
    }


def describe_object(thing):
    return {"bases": bases(type(thing)), "members": members(thing)}


def run(*arguments):
    """What the installed program prints."""
    (program,) = entry_points(group="console_scripts", name="markovrel")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = program.load()(list(arguments))
    assert status == 0, arguments
    return printed.getvalue()


def describe_command(command):
    """A command's arguments, flags and subcommands, as its help gives them."""
    text = run(*command.split()[1:], "--help")
    usage = re.search(r"Usage:.*?\[OPTIONS\](.*?)\n\n", text, re.S)[1]
    facts = {"arguments": usage.split(), "flags": {}, "commands": []}
    for title, body in re.findall(r"^(\w[^\n]*):\n((?: .*\n)+)", text, re.M):
        for entry in re.split(r"^  (?=\S)", body, flags=re.M)[1:]:
            if title == "Commands":
                facts["commands"].append(entry.split()[0])
            elif entry.startswith("-"):
                facts["flags"].update(_flags(entry))
    return facts


def _flags(entry):
    words = re.split(r"  |\n", entry)[0].replace(",", " ").split()
    value = " ".join(x for x in words if not x.startswith("-") and x != "/")
    notes = " ".join(entry.split())
    facts = {"takes_value": bool(value), "required": bool(re.search(r"required\]$", notes))}
    if default := re.search(r"\[default: ([^];]*)", notes):
        facts["default"] = default[1]
    if "|" in value and value.startswith("<"):
        facts["choices"] = value.strip("<>").split("|")
    return {flag: facts for flag in words if flag.startswith("-")}


def describe_configuration(name):
    configuration = mr.configurations()[name]
    return {
        "signature": signature(configuration.builder),
        "parameters": dict(mr.build(name).parameters),
        "printed": [table.name for table in configuration.printed],
    }
