"""The time that lasting variables see, and what they do between sessions, when nothing fires.

For the night a group gains runners, whose names `Simulation.pass_night` knows.
"""

import re
from collections.abc import Sequence
from itertools import permutations

import brian2 as b2
import numpy as np

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.equations import PartReader, declare
from piriform_drift.engine.inputs import PartWithInputs
from piriform_drift.engine.methods import by_method, only, solve_linear
from piriform_drift.engine.names import names_in, substitute
from piriform_drift.engine.propagator import UNCHANGING
from piriform_drift.engine.scope import AWAKE, MORNING, NOISE, TIMES

_WIRING = {"i", "j", "N_pre", "N_post", "N_incoming", "N_outgoing"}


def morning(readers: Sequence[PartReader]) -> b2.Equations:
    """Declare the time at which a session begins, if any part counts time over days."""
    for reader in (reader for reader in readers if reader.keeps_time and _times(reader)):
        if b2.prefs.core.default_float_dtype != np.float64:
            with reader.blame("per_synapse", "per_synapse =", "equations ="):
                raise ValueError(
                    f"single precision cannot count '{min(_times(reader))}' over days. Set "
                    "model.precision to auto"
                )
        return declare({MORNING: b2.second}, "shared", "constant")
    return b2.Equations("")


def check_clocks(readers: Sequence[PartReader]) -> None:
    """Refuse a time that one part stores and another reads, if they count from other zeros."""
    for owner, reader in permutations(filter(_times, readers), 2):
        if owner.keeps_time == reader.keeps_time:
            continue
        read = {re.sub("_(pre|post)$", "", name) for name in reader.part.foreign_names()}  # type: ignore[attr-defined]
        for name, equation in owner.variables().items():
            if name in read and equation.dim == b2.second.dim and "constant" not in equation.flags:
                owner.refuse(
                    name,
                    f"{reader.part.written_in()} reads the time '{name}'. But a part with lasting "
                    "variables counts t over days, and any other from the start of the session. "
                    "Give both parts a lasting variable, or keep the time in the one that reads it",
                )


def _times(reader: PartReader) -> set[str]:
    part = reader.part
    return part.used_names() & set(TIMES) if isinstance(part, PartWithInputs) else set()


def add_night(group: b2.Group, equations: b2.Equations, readers: Sequence[PartReader]) -> None:
    """Give `group` the night of the lasting variables of `readers`.

    `equations` are those of a session. An equation that cannot go on without one is refused.
    """
    owners = {
        reader.rename(name): (reader, name)
        for reader in readers
        for name in reader.lasting
        if reader.rename(name) in equations.diff_eq_names
    }
    lasting = {reader.rename(name) for reader in readers for name in reader.lasting}
    group.add_attribute("engine_lasting")
    group.engine_lasting = lasting
    asleep = []
    for variable, rate in equations.get_substituted_expressions():
        if variable in owners and (code := _with_awake(rate.code, 0)):
            _check_names(code, group, lasting, *owners[variable])
            kind, unit = internals.DIFFERENTIAL_EQUATION, equations[variable].dim
            asleep.append(internals.SingleEquation(kind, variable, unit, expr=b2.Expression(code)))
    if not asleep:
        return

    night = b2.Equations(asleep)
    # Synapses see the variables of their cells, so each group needs names of its own.
    length, propagator = f"engine_night_{group.name}", f"propagator_night_{group.name}"
    group.variables.add_array(length, size=1, dimensions=b2.second.dim, scalar=True, constant=True)
    # In two halves, between which any other equations take their step.
    half, rest = solve_linear(group, night, propagator, f"{length}/2", "demand")
    for reader, name in (owners[variable] for variable in sorted(rest)):
        if getattr(reader.part, "night_step", None) is None:
            reader.refuse(
                name,
                f"'{name}' lasts through the night, and its equation has no exact solution. Give "
                "the part a 'night_step' to integrate it with, or multiply the right side by "
                "'awake' to halt it",
            )
    _on_demand(group, half, "night_linear")
    if rest:
        others, reader = only(night, rest), owners[min(rest)][0]
        code = by_method(
            group, others, reader, ["euler", "heun"] if others.is_stochastic else "rk4"
        )
        _on_demand(group, substitute(code, {"dt": length}), "night_rest")


def add_evening(synapses: b2.Synapses) -> None:
    """Add the runner that brings event-driven variables from their last event to the present."""
    if synapses.event_driven is not None:
        step = b2.linear(synapses.event_driven, synapses.variables)
        code = re.sub(r"\bdt\b", "(t - lastupdate)", step)
        _on_demand(synapses, f"{code}\nlastupdate = t", "evening")


def _on_demand(group: b2.Group, code: str, job: str) -> None:
    if code:
        runner = group.run_regularly(code, when="demand", name=f"engine_{group.name}_{job}")
        runner.check_units = False


def while_awake(equations: b2.Equations) -> b2.Equations:
    """Return `equations` without the derivatives that act only at night."""
    rates = {eq.varname: eq.expr.code for eq in equations.values() if eq.expr}
    return only(
        equations, [name for name in equations.diff_eq_names if _with_awake(rates[name], 1)]
    )


def _with_awake(rate: str, awake: int) -> str:
    """Return what is left of a derivative at this value of ``awake``, or nothing if it vanishes."""
    if AWAKE not in names_in(rate):
        return rate
    left = internals.str_to_sympy(substitute(rate, {AWAKE: str(awake)}))
    return "" if left.is_zero else str(internals.sympy_to_str(left))


def _check_names(
    code: str, group: b2.Group, lasting: set[str], reader: PartReader, variable: str
) -> None:
    written = {in_code: name for name, in_code in reader.renamed.items()}
    # The time comes first, since it may stand in the code as a sum with another name.
    for name in sorted(names_in(code) - lasting - UNCHANGING, key=lambda name: name != "t"):
        known = group.variables.get(name)
        is_own = known is not None and getattr(known.owner, "name", None) == group.name
        if NOISE.fullmatch(name) or name in _WIRING or (name == "J" and is_own):
            continue
        if known is None or not (known.constant and (known.scalar or is_own)):
            reader.refuse(
                variable,
                f"'{variable}' lasts through the night, but its equation reads "
                f"'{written.get(name, name)}', which has a value only in a session. Multiply that "
                "term by 'awake', which is 1 in a session and 0 at night",
            )
