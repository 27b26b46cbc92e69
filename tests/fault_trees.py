"""Random fault trees in the Galileo and Open-PSA formats."""

import itertools
import re


def random_galileo(rng, kinds=("and", "or", "vot", "pand", "por", "wsp")):
    """A small dynamic tree in which each spare is a module of its own."""
    lines, names = [], itertools.count()

    def event():
        rate, dorm = rng.integers(1, 20) / 10, rng.choice([0, 0.4, 1])
        lines.append(f'"{(name := f"e{next(names)}")}" lambda={rate} dorm={dorm};')
        return name

    def gate(kind, inputs):
        lines.append(f'"{(name := f"g{next(names)}")}" {kind} {" ".join(inputs)};')
        return name

    def few(pool, least, most):
        return list(rng.permutation(pool)[: rng.integers(least, most + 1)])

    def spare():
        if rng.random() < 0.7:
            return event()
        return gate(rng.choice(["and", "or", "pand", "wsp"]), [event(), event()])

    pool, spares = [event() for _ in range(3)], []
    for _ in range(rng.integers(2, 5)):
        if (kind := rng.choice(kinds)) == "wsp":
            spares = spares or [spare(), event()]
            pool.append(gate(kind, [event(), *few(spares, 1, 2)]))
        else:
            pool.append(gate("vot2" if kind == "vot" else kind, few(pool, 2, 3)))
    text = " ".join(line.split(" ", 1)[1] for line in lines).replace(";", "").split()
    unused = [name for name in pool if name not in text]
    top = gate(rng.choice(["and", "or"]), unused) if len(unused) > 1 else unused[0]
    events = [x for line in lines if (x := line.split('"')[1])[0] == "e" and x in text + unused]
    for kind in few(["fdep", "pdep=0.3", "seq", "mutex"], 0, 2):
        if "dep" in kind:
            trigger = rng.choice([event(), *pool, *events])
            gate(kind, [trigger, *few([x for x in events if x != trigger], 1, 2)])
        else:
            gate(kind, few(events if rng.random() < 0.7 else pool, 2, 3))
    return "\n".join([f'toplevel "{top}";', *lines])


CONNECTIVES = {
    "and": all,
    "or": any,
    'atleast min="2"': lambda x: sum(x) >= 2,
    "not": lambda x: not x[0],
    "nand": lambda x: not all(x),
    "nor": lambda x: not any(x),
    "xor": lambda x: sum(x) % 2 == 1,
    "iff": lambda x: x[0] == x[1],
    "imply": lambda x: x[1] or not x[0],
    'cardinality min="1" max="2"': lambda x: 1 <= sum(x) <= 2,
}


def random_open_psa(rng, size=7, connectives=tuple(CONNECTIVES)):
    """The text of a tree with shared gates, its events' chances, and its top event's function."""
    chances = {f"e{i}": float(10 ** rng.uniform(-9, -0.2)) for i in range(size)}
    gates, lines = {}, []
    for number in range(size + 3):
        kind = rng.choice(connectives)
        count = {"not": 1, "iff": 2, "imply": 2}.get(kind) or rng.integers(3, 5)
        pool = [*chances, *gates, *["yes", "no"] * (number % 3 == 0)]
        last = list(gates)[-1:] if number > size - 1 else []
        inputs = list(dict.fromkeys([*last, *map(str, rng.permutation(pool))]))[:count]
        gates[f"g{number}"] = kind, inputs
        formula = "".join(f'<event name="{name}"/>' for name in inputs)
        lines.append(
            f'<define-gate name="g{number}"><{kind}>{formula}</{kind.split()[0]}></define-gate>'
        )
    for name, chance in chances.items():
        lines.append(
            f'<define-basic-event name="{name}"><float value="{chance}"/></define-basic-event>'
        )
    lines.append('<define-house-event name="yes"><constant value="true"/></define-house-event>')
    lines.append('<define-house-event name="no"><constant value="false"/></define-house-event>')

    def holds(failed):
        values = {name: name in failed for name in chances} | {"yes": True, "no": False}
        for name, (kind, inputs) in gates.items():
            values[name] = CONNECTIVES[kind]([values[x] for x in inputs])
        return values[name]

    return "\n".join(["<opsa-mef>", *lines, "</opsa-mef>"]), chances, holds


def storm_unreliability(path, t):
    import stormpy
    import stormpy.dft

    tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(path)))
    environment = stormpy.dft.DftEnvironment()
    environment.model_builder_environment.use_symmetry_reduction = False  # it can be wrong
    question = stormpy.parse_properties(f'Pmin=? [F<={t} "failed"]')
    every = stormpy.dft.compute_relevant_events(question, additional_relevant_names=["all"])
    return stormpy.dft.analyze_dft(tree, question, relevant_events=every, environment=environment)[
        0
    ]


def mutated(rng, text):
    """The text with a word or two dropped, or replaced by another of its own or by an odd one."""
    words = re.findall(r"[\w.-]+|\W", text)
    places = [index for index, word in enumerate(words) if word.strip(' "<>/=')]
    odd = ["", "-1", "0", "1e999", "nan", "t", "not", "é²", ";", '"', "(", "true"]
    for index in rng.choice(places, rng.integers(1, 3)):
        old = words[index]
        word = rng.choice(odd) if rng.random() < 0.3 else words[rng.choice(places)]
        words[index] = word
        if words[index - 1] == "<" and old in words[index:]:  # its closing tag changes too
            words[words.index(old, index)] = word
    return "".join(words)
