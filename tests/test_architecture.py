"""Rules of the source that import-linter does not hold."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Members of named tuples, and of sympy's printers and numbers.
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_make", "_prec", "_to_mpmath", "_from_mpmath"}


def parsed(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        parts = path.relative_to(ROOT / folder).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), ast.parse(path.read_text("utf-8"))


SOURCE, PLUGINS = dict(parsed("src")), dict(parsed("plugins"))


def imports(tree):
    """Each (module, name) that is imported, late or only for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_import_circle():
    graph = {
        name: {f"{m}.{x}" if f"{m}.{x}" in SOURCE else m for m, x in imports(tree)}
        for name, tree in SOURCE.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(SOURCE)


def test_no_package_touches_the_private_names_of_another():
    defined, used = {}, []
    for name, tree in (SOURCE | PLUGINS).items():
        package = ".".join(name.split(".")[:2])
        own = defined.setdefault(package, set(OF_LIBRARIES))
        used += [(name, None, x) for _, x in imports(tree) if is_private(x)]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                own.add(node.id)
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                if ast.unparse(node.value) in ("self", "cls", "super()"):
                    own.add(node.attr)
                else:
                    used.append((name, package, node.attr))
    assert [x for x in used if x[2] not in defined.get(x[1], ())] == []


@pytest.mark.parametrize("name", PLUGINS)
def test_a_bundled_plugin_uses_public_names_only(name):
    modules = {module for module, _ in imports(PLUGINS[name]) if module}
    ours = {module for module in modules if module.split(".")[0] == "markovrel"}
    assert ours <= {"markovrel", "markovrel.distributions"}


def test_one_name_means_one_class():
    nodes = (node for tree in SOURCE.values() for node in tree.body)
    names = Counter(x.name for x in nodes if isinstance(x, ast.ClassDef) and x.name[0] != "_")
    assert [name for name, count in names.items() if count > 1] == []
