"""Show a protocol, a model or a part, resolved and checked, without running it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from piriform_drift.definitions import presets
from piriform_drift.definitions.loading import last_value
from piriform_drift.definitions.shipped import is_shipped, parts_in
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.tree import DECLARATIONS, Entry, Tree, is_toml_text, lineage
from piriform_drift.engine import Blueprint, cache
from piriform_drift.errors import InputError, suggest
from piriform_drift.experiment.catalogue import find_preset
from piriform_drift.experiment.plan import Plan, Reference, make_plan
from piriform_drift.reports import tables

# It has STDP on, so that every part of a piriform model is read.
_HOST = "cohorts"
_DEPEND_ON_UNITS = ("models/neurons", "models/synapses")
_IN_VOLT = (
    "It was tried with weights and currents in volt. For other units, show your model's file."
)


@dataclass(frozen=True, repr=False)
class ShownPlan(Plan):
    """A plan that also says how it would be simulated."""

    #: The precision, and the path that each population takes, with the reasons.
    notes: list[str] = field(default_factory=list)

    def renderables(self) -> Iterator[Any]:
        yield from super().renderables()
        yield from map(tables.line, self.notes)


def show(
    definition: Reference | Plan,
    *,
    model: Reference | Plan | None = None,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
) -> ShownPlan:
    """Resolve and check a protocol, a model or a part, without running it.

    Equations that are not the package's own are checked too, which needs no compiler. A model or
    a part is shown in the place that a preset protocol gives it.

    Parameters
    ----------
    definition
        The name of a preset, or a file. A protocol may also be a dict or a `Plan`.
    model, settings, sweep
        As for `run`.

    Returns
    -------
    Plan
        Printed, it lists each setting with its unit and its source. Its ``protocol`` and ``model``
        hold the values in SI units. Its ``notes`` say which precision the model gets, whether its
        cells run on the fused loop or on Brian2's own code, and why.

    Raises
    ------
    InputError
        If a file, a setting or an equation cannot be used. It names the file and the line.

    Examples
    --------
    >>> import piriform_drift as drift
    >>> plan = drift.show("schoonover", settings={"model.pyramidal.neuron.tau_m": "20 ms"})
    >>> plan.model.pyramidal.neuron.values["tau_m"]
    0.02
    >>> plan.notes[0]
    'Precision: single, which is known to be safe for this text and these values.'
    """
    if isinstance(definition, Plan):
        return _checked(make_plan(definition, model, settings, sweep))
    errors = []
    for folder in _folders_of(definition):
        try:
            if folder == "protocols":
                return _checked(make_plan(definition, model, settings, sweep))
            host, key = _place_for(definition, folder)
            plan = make_plan(host, model, {key: definition, **(settings or {})}, {})
            return _checked(replace(plan, name=str(definition), focus=key))
        except InputError as error:
            if folder in _DEPEND_ON_UNITS and model is None and "units do not" in str(error):
                error = InputError(f"{error}\n{_IN_VOLT}")
            errors.append(error)
    raise errors[0]


def _checked(plan: Plan) -> ShownPlan:
    notes = [note for each in plan.points or [plan] for note in each.model.engine_notes()]
    notes += [note for blueprint in users_blueprints(plan) for note in cache.check(blueprint)]
    return ShownPlan(**vars(plan), notes=list(dict.fromkeys(notes)))


def users_blueprints(plan: Plan) -> list[Blueprint]:
    """Return the networks of `plan` whose text is not all the package's own, each once."""
    blueprints = {
        blueprint.structure(): blueprint
        for each in plan.points or [plan]
        if not all(is_shipped(part) for _, part in parts_in(each.model))
        for blueprint in each.study.blueprints()
    }
    return [blueprint for blueprint in blueprints.values() if blueprint.users_parts()]


def _folders_of(reference: Reference, beside: Path | None = None, depth: int = 0) -> Iterator[str]:
    """Yield the folders that `reference` may belong in, by its name, kind, parent or keys."""
    if not isinstance(reference, str | Path) or is_toml_text(reference) or depth > 20:
        yield "protocols"
        return
    path = presets.resolve_path(str(reference), beside)
    if not path.is_file():
        yield "protocols" if path.suffix else find_preset(str(reference)).folder
        return
    origin = Origin.read(path)
    table = origin.parse()
    if isinstance(kind := table.get("kind"), str):
        kinds = [name.removeprefix("models/") for name in presets.folders() if "/" in name]
        if kind not in kinds:
            hint = suggest(kind, kinds)
            raise InputError(f"{origin.locate('kind=')}: there is no kind '{kind}'. {hint}")
        yield f"models/{kind}"
    elif isinstance(parent := table.get("extends"), str):
        yield from _folders_of(parent, path, depth + 1)
    else:
        yield from _folders_by_keys(set(table))


def _folders_by_keys(keys: set[str]) -> Iterator[str]:
    """Yield the folder whose presets have the most similar keys, then any part's that has them."""

    def likeness(folder: str) -> float:
        shipped = [Origin.read(path).parse() for path in presets.in_folder(folder).values()]
        others = [table.keys() - set(DECLARATIONS) for table in shipped]
        return max((len(other & keys) / len(other | keys) for other in others), default=0)

    # A normalisation rule has no key that a drift rule lacks, so it has to name its kind.
    guessed = [folder for folder in presets.folders() if folder != "models/normalisation"]
    yield (likeliest := max(guessed, key=likeness))
    kinds = {
        f"models/{tree.part.folder}": tree.part
        for name in presets.in_folder("protocols")
        for _, tree in _parts(make_plan(name, sweep={}).model_tree, "model")
        if tree.part
    }
    for folder, kind in kinds.items():
        fits = kind.defining_keys() <= keys <= {*kind.model_fields, "format_version"}
        if fits and folder != likeliest:
            yield folder


def _place_for(reference: Reference, folder: str) -> tuple[str, str]:
    """Return a preset protocol that takes this model or part, and the key under which it does."""
    family = None
    if folder == "models":
        family = last_value(lineage(Entry(reference, Origin("model")), folder), "family")
    else:
        keys = {key for table in lineage(Entry(reference, Origin("part")), folder) for key in table}
        kind = folder.removeprefix("models/")
        if key := make_plan(_HOST).study.model_type.place_for(kind, keys):
            return _HOST, f"model.{key}"
    fitting = []
    for name in dict.fromkeys([_HOST, *presets.in_folder("protocols")]):
        plan = make_plan(name, sweep={})
        places = {"model": plan.model_tree} if plan.study.family == family else {}
        for key, tree in _parts(plan.model_tree, "model"):
            if tree.part and folder == f"models/{tree.part.folder}":
                places[key] = tree
        for key, tree in places.items():
            # A protocol that uses this very preset is sure to fit it.
            if tree.name == str(reference) or name == _HOST:
                return name, key
            fitting.append((name, key))
    return fitting[0] if fitting else (_HOST, "model")


def _parts(tree: Tree, key: str) -> Iterator[tuple[str, Tree]]:
    if tree.part:
        yield key, tree
    for name, node in tree.items():
        if isinstance(node, Tree):
            yield from _parts(node, f"{key}.{name}")
