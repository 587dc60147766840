"""The models that a fit compares: what varies in each, and its settings at a point."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.definitions import formulas
from piriform_drift.definitions.overrides import plain_value
from piriform_drift.definitions.schema import Part
from piriform_drift.definitions.shipped import parts_in
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.tree import is_toml_text
from piriform_drift.definitions.units import Quantity, in_units_of, parse_quantity
from piriform_drift.errors import InputError, suggest
from piriform_drift.experiment.fit_support import FitSupport
from piriform_drift.experiment.plan import Plan, Reference, make_plan
from piriform_drift.fitting.families import default_support, support_for
from piriform_drift.fitting.ranges import Range, Unit, si_unit

MOST_PARAMETERS = 4
_SET_BY_THE_FIT = ("animals", "seed", "study", "model")


@dataclass(frozen=True)
class Derived:
    """A part's parameter that follows from the quantities which its ranges name."""

    key: str
    formula: str
    unit: Unit
    #: The part's parameters, and those of the quantities that are held fixed.
    known: dict[str, Quantity]

    def setting(self, varied: Mapping[str, Any]) -> str | float:
        prefix = self.key.rpartition(".")[0] + "."
        own = {
            key.removeprefix(prefix): parse_quantity(value)
            for key, value in varied.items()
            if key.startswith(prefix)
        }
        return self.unit.write(formulas.evaluate(self.formula, self.known | own).value)


@dataclass(frozen=True)
class Candidate:
    """A model with its priors. A point has a position between 0 and 1 in each range."""

    name: str
    model: Reference
    settings: dict[str, Any]
    ranges: list[Range]
    derived: list[Derived]
    #: The keys of `ranges` that are no settings, and only feed `derived`.
    quantities: frozenset[str]
    support: type[FitSupport] = field(default_factory=default_support)

    def settings_at(self, point: np.ndarray) -> dict[str, Any]:
        varied = {each.key: each.setting_at(x) for each, x in zip(self.ranges, point, strict=True)}
        direct = {key: value for key, value in varied.items() if key not in self.quantities}
        return direct | {each.key: each.setting(varied) for each in self.derived}

    def describe(self, point: np.ndarray) -> str:
        pairs = zip(self.ranges, point, strict=True)
        return ", ".join(f"{each.key} = {each.describe(each.value_at(x))}" for each, x in pairs)

    def plan_at(self, point: np.ndarray, **protocol: Any) -> Plan:
        """Plan one animal at this point, whose weights have settled by the first day."""
        support, own = self.support, self.settings | self.settings_at(point)
        settings = {**support.defaults, **own, **support.fixed, "animals": 1, **protocol}
        plan = make_plan(support.protocol, self.model, settings)
        if settled := support(plan.study).settling():
            plan = make_plan(support.protocol, self.model, settled | settings)
        return plan


def make_candidates(
    models: Sequence[Reference] | Reference | None,
    vary: Mapping[str, Any] | None,
    settings: Mapping[str, Any] | None,
) -> list[Candidate]:
    """Resolve and check the models. A key of `vary` or `settings` goes to those that have it."""
    if isinstance(models, str | Path | Mapping):
        models = [models]
    models = list(models or default_support().default_models)
    vary, settings, names = dict(vary or {}), dict(settings or {}), _names(models)
    supports = [support_for(name, model) for name, model in zip(names, models, strict=True)]
    for key, support in product([*settings, *vary], supports):
        taken = (*_SET_BY_THE_FIT, *support.fixed, support.calendar_key)
        if key in taken or key.partition(".")[0] in support.reserved:
            raise InputError(f"{key} cannot be changed here: the fit sets it.")
        if key in settings and key in vary:
            raise InputError(f"{key} cannot be varied and set at once.")
    keys = [_keys_of(*each, settings) for each in zip(supports, models, strict=True)]
    anywhere = set().union(*keys)
    for key in vary.keys() - anywhere:
        raise InputError(f"No model has the key '{key}' to vary. {suggest(key, anywhere)}")
    return [
        _candidate(
            name,
            support,
            model,
            {key: value for key, value in vary.items() if key in own},
            # What no model lists goes to all, whose own checks accept it or explain.
            {key: value for key, value in settings.items() if key in own or key not in anywhere},
        )
        for name, support, model, own in zip(names, supports, models, keys, strict=True)
    ]


def _names(models: Sequence[Reference]) -> list[str]:
    names = [
        f"model-{number}" if isinstance(model, Mapping) or is_toml_text(model) else Path(model).name
        for number, model in enumerate(models, 1)
    ]
    names = [name.removesuffix(".toml") for name in names]
    folded = [name.casefold() for name in names]
    for name in names:
        if folded.count(name.casefold()) > 1:
            raise InputError(f"Two models are called '{name}'. Give each once, or rename a file.")
    return names


def _with_parts(support: type[FitSupport], model: Reference, settings: Mapping[str, Any]) -> Plan:
    """Plan the model with only those of `settings` that swap its parts."""
    plan = make_plan(support.protocol, model)
    parts = {key for key, _ in parts_in(plan.model)}
    swaps = {key: value for key, value in settings.items() if key.removesuffix(".rule") in parts}
    return make_plan(support.protocol, model, swaps) if swaps else plan


def _keys_of(support: type[FitSupport], model: Reference, settings: Mapping[str, Any]) -> set[str]:
    plan = _with_parts(support, model, settings)
    declared = {f"{key}.{name}" for key, part in parts_in(plan.model) for name in part.ranges}
    return {key for key, _ in plan.settings()} | declared


def _candidate(
    name: str,
    support: type[FitSupport],
    model: Reference,
    vary: dict[str, Any],
    settings: dict[str, Any],
) -> Candidate:
    quantities = frozenset(
        f"{key}.{name}"
        for key, part in parts_in(_with_parts(support, model, settings).model)
        for name in part.ranges.keys() - part.parameters.keys()
    )
    held = {key: settings.pop(key) for key in quantities & settings.keys()}
    plan = make_plan(support.protocol, model, {**support.defaults, **settings})
    size = support(plan.study).size()
    if size.trials < 2 or size.stimuli < 2:
        raise InputError("The simulations need at least 2 trials and 2 stimuli.")
    ranges: dict[str, Range] = {}
    derived: list[Derived] = []
    for key, part in parts_in(plan.model):
        declared = {f"{key}.{each}": _declared(key, part, each) for each in part.ranges}
        replaced = [f"{key}.{each}" for each in part.from_ranges]
        if direct := [each for each in replaced if each in vary or each in settings]:
            for other in declared.keys() & quantities & {*vary, *held}:
                raise InputError(f"{direct[0]} follows from {other}. Give only one of the two.")
            declared = {k: each for k, each in declared.items() if k not in quantities}
        else:
            derived += _derived(plan, key, part, declared, held)
        ranges |= {k: each for k, each in declared.items() if k not in settings and k not in held}
    for key, given in vary.items():
        ranges[key] = _varied(plan, key, given, ranges.get(key))
    if not ranges:
        raise InputError(
            f"{name} has nothing to fit: none of its parts declares [ranges] for a key that is "
            "not set. Name a key with --vary KEY=LOW,HIGH."
        )
    if len(ranges) > MOST_PARAMETERS:
        raise InputError(
            f"{name} would vary {len(ranges)} keys, and the limit is {MOST_PARAMETERS}: "
            f"{', '.join(ranges)}. Hold some of them with --set KEY=VALUE."
        )
    candidate = Candidate(name, model, settings, [*ranges.values()], derived, quantities, support)
    _check_corners(candidate)
    return candidate


def _where(part: Part, table: str, name: str) -> str:
    origin = part.origins.get(f"{table}.{name}", Origin(part.folder))
    return origin.locate(f'{name}="{getattr(part, table)[name]}"', f"{name}=")


def _declared(key: str, part: Part, name: str) -> Range:
    where = _where(part, "ranges", name)
    used = any(formulas.names_used(formula, [name]) for formula in part.from_ranges.values())
    if name not in part.parameters and not used:
        raise InputError(
            f"{where}: '{name}' is not a parameter, and [from_ranges] does not use it. "
            + suggest(name, part.parameters)
        )
    try:
        found = Range.parse(f"{key}.{name}", part.ranges[name])
    except InputError as error:
        raise InputError(f"{where}: the range of {name}: {error}.") from None
    if name in part.parameters and found.dimensions != part.parameters[name].dimensions:
        raise InputError(f"{where}: the range of {name} has another unit than {name} itself.")
    return found


def _derived(
    plan: Plan, key: str, part: Part, declared: Mapping[str, Range], held: Mapping[str, Any]
) -> Iterator[Derived]:
    known = dict(part.parameters)
    for each in declared.values():
        value = Quantity(each.high, each.dimensions)
        if each.key in held:
            value = _held(each, held[each.key])
        known[each.key.removeprefix(f"{key}.")] = value
    written = dict(plan.settings())
    for name, formula in part.from_ranges.items():
        where = _where(part, "from_ranges", name)
        try:
            value = formulas.evaluate(formula, known)
        except InputError as error:
            raise InputError(f"{where}: {name}: {error}") from None
        if value.dimensions != part.parameters[name].dimensions:
            raise InputError(f"{where}: this formula has another unit than {name}.")
        entry = written.get(f"{key}.{name}")
        yield Derived(f"{key}.{name}", formula, Unit.of(entry and entry.value, value), known)


def _held(declared: Range, given: Any) -> Quantity:
    try:
        return in_units_of(declared.setting_at(1), plain_value(given))
    except InputError as error:
        raise InputError(f"{declared.key}: {error}.") from None


def _varied(plan: Plan, key: str, given: Any, declared: Range | None) -> Range:
    whole_numbers = False
    if declared:
        example = declared.setting_at(1)
    else:
        example, value = dict(plan.settings())[key].value, plan.identity().get(key)
        if not key.startswith("model."):
            raise InputError(f"{key} belongs to the protocol. Only a model's keys can be varied.")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} is not a number, so it cannot be varied.")
        whole_numbers = isinstance(value, int)
        for part_key, part in parts_in(plan.model):
            name = key.removeprefix(f"{part_key}.")
            if name in part.parameters and formulas.is_formula(example, part.parameters):
                example = f"1 {si_unit(part.parameters[name])}"
    try:
        return Range.parse(key, given, example, whole_numbers)
    except InputError as error:
        raise InputError(f"The range of {key}: {error}.") from None


def _check_corners(candidate: Candidate) -> None:
    """Refuse ranges that reach beyond what a setting allows, rather than skip those points."""
    for corner in map(np.array, product((0.0, 1.0), repeat=len(candidate.ranges))):
        try:
            settings = candidate.settings | candidate.settings_at(corner)
            make_plan(candidate.support.protocol, candidate.model, settings)
        except InputError as error:
            raise InputError(
                f"{candidate.name} cannot take {candidate.describe(corner)}, which its ranges "
                f"include. {error}"
            ) from None
