"""Versions of a model: with the signals of a protocol, and with the values that it sets."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from piriform_drift.between_days.rule import Drift, Normalisation, Turnover
from piriform_drift.definitions.schema import Definition, Part
from piriform_drift.definitions.units import Quantity, parse_quantity, si_text
from piriform_drift.definitions.varying import Varying
from piriform_drift.engine.inputs import Input, PartWithInputs
from piriform_drift.errors import InputError, suggest
from piriform_drift.families.piriform.model.cell_values import broken_limit
from piriform_drift.families.piriform.model.parts import Plasticity, Synapse
from piriform_drift.families.piriform.model.projections import Projection
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.structure import own_parameters

#: What an intervention, and what a cohort, can set beside the parts' parameters.
_ON_ANY_DAY = ("spontaneous_rate",)
_AT_BIRTH = (*_ON_ANY_DAY, "weight", "probability", "in_degree", "weight_spread", "delay")
_USE_A_COHORT = "Set it in a cohort's model instead."


def with_signals(model: PiriformModel, signals: Mapping[str, Input]) -> PiriformModel:
    """Return the model whose parts can read `signals`."""

    def reading(part: PartWithInputs) -> PartWithInputs:
        ends = ("", "_pre", "_post")
        offered = {
            name + end: signal._replace(in_code=signal.in_code + end)
            for name, signal in signals.items()
            for end in (ends if isinstance(part, Synapse | Plasticity) else ends[:1])
        }
        for name, signal in signals.items():
            for end in ends:
                part = _without_stand_in(part, name + end, signal)
        # The rules between days get theirs from the model, beside the rates.
        is_slow = isinstance(part, Drift | Turnover | Normalisation)
        return part if is_slow else part.with_inputs(offered)

    changed: PiriformModel = _with_each_part(model, reading)
    changed._signals = dict(signals)
    return changed


def boosted(model: PiriformModel, factors: Mapping[str, float]) -> PiriformModel:
    """Return the model with these factors on the parameters of its STDP rules, by name."""

    def multiplied(part: PartWithInputs) -> PartWithInputs:
        own = part.parameters.keys() & factors.keys() if isinstance(part, Plasticity) else set()
        return part.with_values(**{x: part.values[x] * factors[x] for x in own}) if own else part

    changed: PiriformModel = _with_each_part(model, multiplied)
    return changed


def _without_stand_in(part: PartWithInputs, name: str, signal: Input) -> PartWithInputs:
    """Drop the parameter of zero by which a part runs without the signal `name`."""
    if name in part.parameters:
        zero = Quantity(0.0, parse_quantity(signal.unit).dimensions)
        if part.parameters[name] != zero or part.derived_from(name):
            raise InputError(
                f"{part.locate(f'parameters.{name}')}: '{name}' is also a signal. A parameter "
                "gives way only if it is 0 in the signal's unit, and no other is derived from it."
            )
        others = {key: value for key, value in part.parameters.items() if key != name}
        part = part.model_copy(update={"parameters": others})
    if name in part.used_names() - part.foreign_names():
        raise InputError(
            f"signals: {part.written_in()} defines '{name}' itself. Give the signal another name."
        )
    return part


def _with_each_part(table: Any, change: Callable[[PartWithInputs], PartWithInputs]) -> Any:
    if isinstance(table, PartWithInputs):
        return change(table)
    if isinstance(table, Definition):
        return table.model_copy(update=_with_each_part(dict(table), change))
    if isinstance(table, dict):
        return {key: _with_each_part(each, change) for key, each in table.items()}
    return table


def with_changes(
    model: PiriformModel, changes: Mapping[str, Any], where: str = "", from_birth: bool = False
) -> PiriformModel:
    """Return the model with other values, by their keys below ``model``.

    Unless they hold `from_birth`, only what can change in a living animal may be set. `where`
    is the setting that holds them, for messages.
    """
    for key, value in changes.items():
        try:
            _check_not_per_cell(model, key, from_birth)
            changed = _changed(model, key.split("."), value, from_birth)
            changed.check_delays()
            if not from_birth:
                _check_same_network(model, changed)
        except ValueError as error:
            raise InputError(f"{where}model.{key}: {error}") from None
        model = changed
    return model


def _check_same_network(model: PiriformModel, changed: PiriformModel) -> None:
    rates = [each.pyramidal.spontaneous_rate for each in (model, changed)]
    if [isinstance(rate, Varying) for rate in rates] == [False, True]:
        raise ValueError("it can become an expression only if it is one from the start.")
    before, after = ([p.delays(True) for p in each.pathways()] for each in (model, changed))
    if before != after:
        raise ValueError(f"it sets a delay, which is fixed at birth. {_USE_A_COHORT}")


def _check_read_after_birth(rule: PartWithInputs, changed: Part) -> None:
    """Refuse a change that a rule between days would never see."""
    new = {name for name, value in changed.values.items() if value != rule.values[name]}
    if new & rule.used_names() and not new & rule.model_copy(update={"initial": {}}).used_names():
        raise ValueError(f"only [initial] reads it, which holds from birth. {_USE_A_COHORT}")


def _check_not_per_cell(model: PiriformModel, key: str, from_birth: bool) -> None:
    for population in model.cell_parts():
        own = (
            model.table_of(population).per_cell if from_birth else own_parameters(model, population)
        )
        part = "glomerulus" if population == "glomeruli" else "neuron"
        if key.replace(".parameters.", ".") in {
            f"{model.key_of(population)}.{part}.{x}" for x in own
        }:
            raise ValueError("each cell has its own value of it, which this would not reach.")


def _changed(table: Any, path: list[str], value: Any, from_birth: bool) -> Any:
    if isinstance(table, Part):
        part = _with_parameter(table, ".".join(path).removeprefix("parameters."), value)
        if isinstance(table, Drift | Turnover) and not from_birth:
            _check_read_after_birth(table, part)
        return part
    name, entries, numbers = path[0], dict(table), _AT_BIRTH if from_birth else _ON_ANY_DAY
    if name not in entries:
        raise ValueError(f"there is no '{name}'. {suggest(name, entries)}")
    if path[1:] and isinstance(entries[name], Definition | dict):
        new = _changed(entries[name], path[1:], value, from_birth)
    elif path[1:]:
        raise ValueError(f"the model has no such {name}.")
    elif name in numbers and isinstance(table, Definition):
        new = _checked_number(table, name, value)
    else:
        scale = " 'projection' and 'scale' change what it transmits." if name == "weight" else ""
        raise ValueError(
            f"only the parts' parameters can be set here, and {', '.join(numbers)}.{scale}"
        )
    return table | {name: new} if isinstance(table, dict) else table.model_copy(update={name: new})


def _checked_number(table: Definition, name: str, value: Any) -> Any:
    field = type(table).model_fields[name]
    kind: Any = Annotated[field.annotation, *field.metadata, None]
    if isinstance(table, Projection):
        if name == "weight" and Projection(weight=value).unit not in (table.unit, None):
            raise ValueError(f"the weight should be in {table.unit}.")
        if name in ("probability", "in_degree") and (
            table.matrix or (name == "probability" and table.in_degree is not None)
        ):
            raise ValueError("the projection is wired by another key, so this has no effect.")
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input", "it")
        raise ValueError(reason) from None


def _with_parameter(part: Part, name: str, value: Any) -> Part:
    if name not in part.parameters:
        raise ValueError(f"the part has no parameter '{name}'. {suggest(name, part.parameters)}")
    old, new = part.parameters[name], parse_quantity(value)
    if new.dimensions != old.dimensions and new != Quantity(0.0):
        wanted = f"in a unit like {si_text(old)}" if any(old.dimensions) else "a plain number"
        raise ValueError(f"{value!r} should be {wanted}.")
    part = part.with_values(**{name: new.value})
    for each, now in part.values.items():
        if broken := broken_limit(part, each, np.array([now])):
            raise ValueError(f"{each} must {broken[1]}.")
    return part
