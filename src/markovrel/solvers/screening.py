"""A look at a generated model's first states, which can show that to list the rest is futile."""

from __future__ import annotations

from contextlib import suppress

from markovrel.definitions.base import ImplicitDefinition
from markovrel.distributions.base import has_stages
from markovrel.errors import TooManyStates
from markovrel.solvers.method import NotApplicable, Problem
from markovrel.solvers.phase_type import PhaseTypeFit
from markovrel.solvers.regenerative.subordinated import overlap
from markovrel.solvers.scheduled.recognition import with_fixed_clocks_dated
from markovrel.statespace.compiler import compile_process
from markovrel.statespace.stages import exact_stages
from markovrel.support import limits

_FIRST_STATES = (200, 4_000, 60_000)


def why_not_to_list(problem: Problem) -> str | None:
    """Why no method that needs the states can solve the problem, if the first few show it.

    Where general clocks overlap only fitted stages apply, and more states make only more of them.
    """
    model = problem.model
    if problem.given is not None or not isinstance(model.definition, ImplicitDefinition):
        return None
    times = {x for event in model.event_system.events if (x := event.timing.time) is not None}
    if all(has_stages(model.parameters.distribution(x, "time"), limits.STAGES) for x in times):
        return None
    try:
        return _from_first_states(problem)
    except TooManyStates as error:
        return str(error)


def _from_first_states(problem: Problem) -> str | None:
    model = problem.model.until_failure() if problem.until_failure else problem.model
    if model.known_space() is not None:
        return None
    assert isinstance(model.definition, ImplicitDefinition)
    model.definition.check_size(model.parameters, model.definition.max_states)
    for states in _FIRST_STATES:
        if (space := model.beginning(states)) is model.known_space():
            return None
        process = compile_process(space, model.parameters)
        with suppress(NotApplicable):
            process = with_fixed_clocks_dated(process)
        general = set(range(len(process.clocks))) - set(exact_stages(process))
        if (reason := overlap(process, sorted(general))) is not None:
            try:
                PhaseTypeFit(problem.with_process(process))
            except NotApplicable:
                return f"{reason}; and fitted stages would make too many states"
    return None
