"""From a model to the plain Markov chain that a model checker takes."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
from scipy import sparse

from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.distributions.base import Stages, stages_of
from markovrel.errors import ModelError, ModelWarning, located, quoted, warn
from markovrel.formats.explicit.chain import ExplicitChain
from markovrel.numerics.arrays import Array, Sparse
from markovrel.statespace.process import NO_LABEL, Edges, Process
from markovrel.statespace.rewards import reward_values
from markovrel.statespace.stages import exact_stages, expand
from markovrel.support import limits


def chain_of(model: CoreModel, fit: int | None) -> ExplicitChain:
    """The model with its times as stages, and with one initial state."""
    process = model.process
    for group in process.varying:
        raise ModelError(
            f"the rate of {group.name} uses the time t; this format has constant rates"
        )
    step = _step(model)
    process = expand(process, _stages(process, fit))
    rewards: dict[str, Array] = {}
    for name in model.rewards:
        rewards[_identifier(name, rewards)] = _reward_rates(model, name, process, step)
    if step is None:  # a self-loop changes nothing, now that its reward is counted
        rates = process.rates.take(process.rates.source != process.rates.target).matrix(
            process.size
        )
    else:
        rates = process.dated[0].matrix(process.size)
    names, kinds, starts = _names(process), process.kinds, np.flatnonzero(process.initial)
    if len(starts) > 1:
        if len(set(kinds[starts])) > 1:
            raise ModelError(
                "the model may start in states of different kinds, and this format has no initial "
                "probabilities; export it once for each initial state"
            )
        rates = _with_start(rates, process.initial, is_discrete=step is not None)
        rewards = {name: np.append(x, x @ process.initial) for name, x in rewards.items()}
        names.append(_unused("(start)", set(names)))
        kinds, starts = np.append(kinds, kinds[starts[0]]), np.array([process.size])
    # Storm and PRISM want a way out of every state.
    stuck = np.diff(rates.indptr) == 0
    entries = (
        sparse.csr_array(rates + sparse.diags_array(stuck.astype(float))).sorted_indices().tocoo()
    )
    labels = {"init": starts, "deadlock": np.flatnonzero(stuck)}
    labels |= {kind: np.flatnonzero(kinds == code) for code, kind in enumerate(KINDS)}
    unlabelled = np.broadcast_to(NO_LABEL, entries.data.shape)
    edges = Edges(entries.row, entries.col, entries.data, unlabelled)
    return ExplicitChain(
        len(kinds), edges, labels, rewards, names=names, is_discrete=step is not None, step=step
    )


def _step(model: CoreModel) -> float | None:
    """The step of a discrete-time chain. Any other model with set times is refused."""
    process = model.process
    if model.definition.mission is not None:
        raise ModelError("the model has phases, which this format cannot hold; write TOML or JSON")
    if not process.dated:
        return None
    dates = process.dated[0].dates
    has_others = process.dated[1:] or process.clocks or len(process.rates.source)
    if has_others or dates.once or dates.first != (dates.period,):
        raise ModelError(
            f"{process.dated[0].name} happens at set times, which this format holds only as the "
            "steps of a discrete-time chain; write TOML or JSON"
        )
    return dates.period


def _stages(process: Process, fit: int | None) -> dict[int, Stages]:
    stages = exact_stages(process)
    for position, clock in enumerate(process.clocks):
        if position in stages:
            continue
        if fit is None:
            raise ModelError(
                f"{clock.name} has the time {str(clock.distribution)[:200]}, which no "
                f"{limits.STAGES:,} exponential stages give exactly; ask for stages to be fitted "
                "to it with --fit N (fit=N)"
            )
        from markovrel.distributions.fitting import fit_phase_type

        with located(clock.name):
            stages[position] = stages_of(fit_phase_type(clock.distribution, fit))
    return stages


def _reward_rates(model: CoreModel, name: str, process: Process, step: float | None) -> Array:
    """Each state's reward per unit time or per step, with events counted as often as they occur."""
    per_time, per_firing = reward_values(model.reward(name), model.state_space, model.parameters)
    edges = process.rates if step is None else process.dated[0].edges
    amounts = np.array([*(per_firing.get(label, 0.0) for label in process.labels), 0.0])
    events = np.bincount(edges.source, edges.weight * amounts[edges.label], process.size)
    return np.asarray(per_time[process.owner] * (step or 1.0) + events)


def _with_start(rates: Sparse, initial: Array, *, is_discrete: bool) -> Sparse:
    """The rates with a last state that stands, exactly, for the initial distribution α.

    Let it be left at a rate Λ above the exit rate qᵢ of every initial state, as in the first step
    of uniformization. Until then the chain is distributed as α, and it goes on to state j at the
    rate Σᵢ αᵢ qᵢⱼ + αⱼ (Λ − qⱼ). In discrete time its row is αP.
    """
    exits = rates.sum(axis=1)
    speed = 2 * exits[initial > 0].max() or 1.0
    row = initial @ rates
    if not is_discrete:
        row += np.where(initial > 0, initial * (speed - exits), 0.0)
    grown = sparse.vstack([rates, sparse.csr_array(row[None])], format="csr")
    grown.resize(len(row) + 1, len(row) + 1)
    return grown


def _names(process: Process) -> list[str]:
    """The states' names, with the stages of one state numbered: "failed [stage 2]"."""
    plain = list(process.names)
    if len(plain) == process.size:
        return plain
    taken, names = set(plain), []
    for name, stages in zip(plain, np.bincount(process.owner).tolist(), strict=True):
        if stages == 1:
            names.append(name)
        else:
            names += [_unused(f"{name} [stage {k}]", taken) for k in range(1, stages + 1)]
    return names


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _identifier(name: str, taken: Collection[str]) -> str:
    plain = _unused(re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII), taken)
    if plain != name:
        warn(f"the reward {quoted(name)} is written as {quoted(plain)}", ModelWarning)
    return plain
