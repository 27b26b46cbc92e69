"""Random structures, each with a plain function that says whether it works."""

import itertools
import math

import networkx as nx


def random_structure(rng, names, depth=2):
    """Its text, and a function of the set of failed units. A unit may appear more than once."""
    kind = rng.choice(["series", "parallel", "k_out_of_n", "network"], p=[0.25, 0.25, 0.3, 0.2])
    texts, tests = [], []
    for name in rng.choice(names, 5 if kind == "network" else rng.integers(2, 4), replace=False):
        text, test = str(name), lambda failed, name=name: name not in failed
        if depth > 1 and rng.random() < 0.3:
            text, test = random_structure(rng, names, depth - 1)
        texts.append(text)
        tests.append(test)
    if kind != "network":
        k = {"series": len(texts), "parallel": 1}.get(kind, rng.integers(1, len(texts) + 1))
        text = f"{kind}({f'{k}, ' * (kind == 'k_out_of_n')}{', '.join(texts)})"
        return text, lambda failed: sum(test(failed) for test in tests) >= k
    ends, directed = ["sa", "sb", "ab", "at", "bt"], bool(rng.integers(2))

    def connects(failed):
        graph = nx.empty_graph("st", nx.DiGraph if directed else nx.Graph)
        graph.add_edges_from(x for x, test in zip(ends, tests, strict=True) if test(failed))
        return nx.has_path(graph, "s", "t")

    links = ", ".join(f"[{u}, {v}, {text}]" for (u, v), text in zip(ends, texts, strict=True))
    return f"network(s, t, {links}, directed={directed})", connects


def subsets(names):
    return [frozenset(x) for n in range(len(names) + 1) for x in itertools.combinations(names, n)]


def chance_of(event, unavailability):
    """By enumeration, for independent units."""
    return math.fsum(
        math.prod(q if name in failed else 1 - q for name, q in unavailability.items())
        for failed in subsets(list(unavailability))
        if event(failed)
    )
