"""Storm's side of each workload, and a plain scipy loop for the sweep."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.linalg
import small
import stormpy
from stormpy import datastructures, environments, models

SETTINGS = ("plain", "gauss-seidel")


def environment(setting):
    chosen = stormpy.Environment()
    if setting == "gauss-seidel":
        solver = chosen.solver()
        solver.set_linear_equation_solver_type(environments.EquationSolverType.NATIVE)
        solver.native().method = environments.NativeLinearEquationSolverMethod.GAUSS_SEIDEL
    return chosen


def check(chain, formula, settings):
    result = stormpy.model_checking(chain, formula, only_initial_states=True, environment=settings)
    return float(result[chain.initial_states[0]])


def _chain(rates, down):
    size = 1 + max(map(max, rates))
    loops = {(i, i): 1.0 for i in range(size) if all(source != i for source, _ in rates)}
    builder = datastructures.SparseMatrixBuilder()
    for (source, target), rate in sorted((rates | loops).items()):
        builder.add_next_value(source, target, rate)
    labels = models.StateLabeling(size)
    for label, states in (("init", [0]), ("down", down)):
        labels.add_label(label)
        for state in states:
            labels.add_label_to_state(label, state)
    parts = models.SparseModelComponents(
        transition_matrix=builder.build(), state_labeling=labels, rate_transitions=True
    )
    return models.SparseCtmc(parts)


def _built(line, text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.prism")).write_text(text)
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
    chains = []
    yield f"{line} build", lambda: chains.append(stormpy.build_model(program))
    return chains[0]


def _asking(chain, text, setting):
    formula = stormpy.parse_properties(text)[0]
    return lambda: check(chain, formula, environment(setting))


def sweep(setting):
    formulas, settings = (
        stormpy.parse_properties('LRA=? ["down"]; T=? [F "down"]'),
        environment(setting),
    )

    def run():
        chains = (_chain(small.six_states(lam_h), [3, 4, 5]) for lam_h in small.LAM_H)
        return np.ravel([[check(x, f, settings) for f in formulas] for x in chains], order="F")

    yield "sweep", run


def loop():
    def point(lam_h):
        generator = np.zeros((6, 6))
        for edge, rate in small.six_states(lam_h).items():
            generator[edge] = rate
        generator -= np.diag(generator.sum(axis=1))
        mttf = scipy.linalg.solve(-generator[:3, :3], np.ones(3))[0]
        generator[:, 0] = 1
        return scipy.linalg.solve(generator.T, np.eye(6)[0])[3:].sum(), mttf

    yield "sweep", lambda: np.ravel([point(lam_h) for lam_h in small.LAM_H], order="F")


def stiff(setting):
    chain = _chain(small.one_out_of_four(), [4])
    questions = [_asking(chain, f'P=? [F<={t} "down"]', setting) for t in small.STIFF_TIMES]
    yield "stiff", lambda: [question() for question in questions]


def units(setting, rates):
    text = "ctmc\nmodule units\n" + "".join(f"x{i} : [0..1] init 0;\n" for i in range(len(rates)))
    for i, (failure, repair) in enumerate(rates):
        text += f"[] x{i}=0 -> {failure!r} : (x{i}'=1);\n[] x{i}=1 -> {repair!r} : (x{i}'=0);\n"
    failed = "+".join(f"x{i}" for i in range(len(rates)))
    chain = yield from _built("units", f'{text}endmodule\nlabel "down" = {failed}>=3;\n')
    yield "units long run", _asking(chain, 'LRA=? ["down"]', setting)
    if setting == SETTINGS[0]:  # the linear solver has no part in this one
        yield "units curve", _asking(chain, 'P=? [F[100,100] "down"]', setting)


def _cluster(n, k):
    groups = [
        (n, "1/500", 2),
        (n, "1/500", 2),
        (1, "1/4000", 0.25),
        (1, "1/4000", 0.25),
        (1, "1/5000", 0.125),
    ]
    text = "ctmc\nmodule cluster\nr : [0..5] init 0;\n"
    text += "".join(
        f"g{i} : [0..{size}] init {size};\n" for i, (size, _, _) in enumerate(groups, 1)
    )
    for i, (size, failure, repair) in enumerate(groups, 1):
        text += f"[] g{i}>0 -> g{i}*{failure} : (g{i}'=g{i}-1);\n"
        text += f"[] r=0 & g{i}<{size} -> 10 : (r'={i});\n"
        text += f"[] r={i} & g{i}<{size} -> {repair} : (g{i}'=g{i}+1) & (r'=0);\n"
    served = f"(g1>={k} & g3=1) | (g2>={k} & g4=1) | (g1+g2>={k} & g3=1 & g4=1 & g5=1)"
    return f'{text}endmodule\nlabel "up" = {served};\n'


def cluster(setting, n=128):
    chain = yield from _built("cluster", _cluster(n, n))
    yield "cluster long run", _asking(chain, 'LRA=? ["up"]', setting)


def minimum(setting):
    chain = yield from _built("minimum", _cluster(64, 48))
    yield "minimum", _asking(chain, 'P=? [F<=2000 !"up"]', setting)
