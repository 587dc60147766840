"""A protocol and its model, resolved and checked: everything that a run will do."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from piriform_drift.definitions import presets, saving
from piriform_drift.definitions.loading import last_value, resolve, resolve_model
from piriform_drift.definitions.overrides import plain_value, settable
from piriform_drift.definitions.schema import DataFile, comparable
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.tree import Entry, Node, Tree, grow, lineage
from piriform_drift.errors import InputError, brief_repr, warn_once
from piriform_drift.experiment.study import Study, UnusedSettings, find_study
from piriform_drift.reports import tables

#: A protocol file that names no study is a list of changes to this one.
DEFAULT_PROTOCOL = "schoonover"
_MOST_POINTS = 10_000

Reference = str | Path | Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Plan(tables.Printable):
    """Resolved settings. Print it to see them; `protocol` and `model` hold them in SI units."""

    name: str
    study: Study[Any, Any]
    protocol_tree: Tree
    model_tree: Tree
    #: The values of each swept key, and one plan for each combination of them.
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    points: list["Plan"] = field(default_factory=list)
    #: Print only the settings below this key.
    focus: str = ""

    @property
    def protocol(self) -> Any:
        return self.study.protocol

    @property
    def model(self) -> Any:
        return self.study.model

    def settings(self) -> Iterator[tuple[str, Entry]]:
        """Yield each setting as written, under the key that changes it."""
        yield from settable(self.protocol_tree)
        yield from settable(self.model_tree, "model.")

    def identity(self) -> dict[str, Any]:
        """Return the values that decide an animal's result, by key, as ``run.json`` holds them."""
        values = comparable(self.protocol) | {"model": comparable(self.model)}
        del values["animals"]
        identity = dict(_flatten(values))
        for number, point in enumerate(self.points):
            changed = {k: v for k, v in point.identity().items() if identity.get(k) != v}
            identity[f"sweep point {number}"] = changed
        recorded: dict[str, Any] = json.loads(json.dumps(identity))
        return recorded

    def differing(self, recorded: Mapping[str, Any]) -> list[str]:
        """Return the keys of a recorded `identity` that have another value here, or none."""
        own = self.identity()
        return [key for key, value in recorded.items() if own.get(key) != value]

    def digest(self) -> str:
        """Return a short text that is equal for equal settings, whatever the seed and animals."""
        text = json.dumps(self.identity() | {"seed": None}, sort_keys=True)
        # The last digits of a parsed quantity may depend on the machine.
        rounded = json.loads(text, parse_float=lambda number: f"{float(number):.10g}")
        return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:12]

    def is_preset(self) -> bool:
        """Return whether these are a preset's settings as released, but for seed and animals."""
        return self.digest() in self.study.paper_settings

    def files(self) -> dict[str, bytes]:
        """Return self-contained files from which the run can be repeated, by relative path."""
        origin = Origin("")
        protocol = self.protocol_tree.updated({"model": Entry("model.toml", origin)})
        if self.sweep:
            protocol["sweep"] = grow(self.sweep, origin)
        texts = {"protocol.toml": protocol, "model.toml": self.model_tree}
        encoded = {name: saving.to_toml(tree).encode() for name, tree in texts.items()}
        return saving.data_files(self.protocol_tree) | saving.data_files(self.model_tree) | encoded

    def renderables(self) -> Iterator[Any]:
        rows = [
            [key, written(entry.value), "; ".join(filter(None, [entry.source, entry.note]))]
            for key, entry in self.settings()
            if f"{key}.".startswith(f"{self.focus}.".lstrip("."))
        ]
        rows += [[f"sweep of {key}", written(values), ""] for key, values in self.sweep.items()]
        yield tables.table(self.name, ["key", "value", "source"], rows, whole=1)
        if not self.focus:
            yield from map(tables.line, self.study.describe())


def make_plan(
    protocol: Reference | Plan,
    model: Reference | Plan | None = None,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
) -> Plan:
    if isinstance(protocol, Plan):
        return _amended(protocol, model, dict(settings or {}), sweep)
    layers = lineage(_node(protocol, "protocol"), "protocols")
    if not any("study" in layer for layer in layers):
        layers = lineage(_node(DEFAULT_PROTOCOL, "protocol"), "protocols") + layers
    name = Path(layers[-1].name).stem or "protocol"
    models = [layer.pop("model") for layer in layers if "model" in layer]
    if model is not None:
        models.append(_node(model, "model"))
    in_files = [layer.pop("sweep") for layer in layers if "sweep" in layer]
    grid = _grid(sweep, in_files[-1] if in_files else Tree(), settings or {})
    # A whole model takes the place of those that the file sweeps. Changes apply to each of them.
    if sweep is None and model is not None and last_value(lineage(models[-1], "models"), "family"):
        grid.pop("model", None)

    def plan_for(changes: Mapping[str, Any]) -> Plan:
        return _resolve(name, layers, models, {**(settings or {}), **changes})

    base = plan_for({})
    combinations = itertools.product(*grid.values()) if grid else []
    points = [plan_for(dict(zip(grid, values, strict=True))) for values in combinations]
    return Plan(name, base.study, base.protocol_tree, base.model_tree, grid, points)


def _amended(
    plan: Plan,
    model: Reference | Plan | None,
    settings: dict[str, Any],
    sweep: Mapping[str, Sequence[Any]] | None,
) -> Plan:
    """Return `plan` with further changes. It reads none of its files again."""
    given = [] if model is None else [_node(model, "model")]

    def amended(each: Plan, changes: Mapping[str, Any]) -> Plan:
        models: list[Node] = [each.model_tree, *given]
        return _resolve(plan.name, [each.protocol_tree], models, settings | dict(changes))

    base, grid = amended(plan, {}), _grid(plan.sweep if sweep is None else sweep, Tree(), settings)
    if sweep is None:
        if "model" in grid and given and last_value(lineage(given[0], "models"), "family"):
            raise InputError("This plan sweeps the model, so it cannot be given another.")
        return replace(base, sweep=grid, points=[amended(point, {}) for point in plan.points])
    combinations = itertools.product(*grid.values()) if grid else []
    points = [amended(plan, dict(zip(grid, values, strict=True))) for values in combinations]
    return replace(base, sweep=grid, points=points)


def _resolve(name: str, layers: list[Tree], models: list[Node], settings: dict[str, Any]) -> Plan:
    if "model" in settings:
        models = [*models, _node(settings.pop("model"), "setting model")]
    study = find_study(settings.get("study", last_value(layers, "study")))
    of_model = {key: value for key, value in settings.items() if key.startswith("model.")}
    own = {key: value for key, value in settings.items() if key not in of_model}
    protocol, protocol_tree = resolve(layers, study.protocol_type, own)
    if not models:
        raise InputError(f"The protocol {name} names no model.")
    model, model_tree = resolve_model(models, study.model_type, study.family, of_model)
    checked = study(protocol, model)
    for unused in checked.unused_settings():
        _warn_of(unused, models, of_model)
    return Plan(name, checked, protocol_tree, model_tree)


def _warn_of(unused: UnusedSettings, models: list[Node], settings: Mapping[str, Any]) -> None:
    """Warn of what was changed to no effect: by a setting, or in a file on top of the switch's."""
    keys: list[str] = []
    for layer in (layer for model in models for layer in lineage(model, "models")):
        given = [key for key, _ in layer.entries()]
        keys = [] if unused.switch in given or not unused.switch else keys + given
    keys += [key.removeprefix("model.") for key, _ in _flatten(plain_value(settings))]
    tables = tuple(f"{table}." for table in unused.tables)
    for key in keys:
        if key != unused.switch and f"{key}.".startswith(tables):
            warn_once(f"model.{key} has no effect: {unused.why}.")


def _grid(
    given: Mapping[str, Sequence[Any]] | None, in_file: Node, settings: Mapping[str, Any]
) -> dict[str, list[Any]]:
    """Return the checked values of each swept key.

    A sweep given to the run replaces the file's, and a setting fixes a key that the file sweeps.
    """
    if not isinstance(in_file, Tree):
        raise InputError(f"{in_file.origin.locate('sweep=')}: 'sweep' is a table of lists.")
    from_file = {key: _with_paths(entry) for key, entry in in_file.entries() if key not in settings}
    grid: dict[str, list[Any]] = {
        # An array of quantities lists the points here, and not the cells.
        key: plain_value(list(values) if getattr(values, "ndim", 0) else values)
        for key, values in (from_file if given is None else given).items()
    }
    size = 1
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(
                f"The sweep of {key} needs a list of values, not {brief_repr(values)}."
            )
        if key == "animals" or key in settings:
            how = "swept and set at once" if key in settings else "swept"
            raise InputError(f"{key} cannot be {how}.")
        if any(values.count(value) > 1 for value in values):
            raise InputError(f"The sweep of {key} lists a value twice.")
        size *= len(values)
    if size > _MOST_POINTS:
        raise InputError(f"The sweep has {size} points; the limit is {_MOST_POINTS}.")
    return grid


def _with_paths(entry: Entry) -> Any:
    """Return the swept values, looking for the files among them beside the file that lists them."""

    def located(value: Any) -> Any:
        if isinstance(value, str) and value.endswith(".toml"):
            path = presets.resolve_path(value, entry.origin.path)
            return str(path) if path.is_file() else value
        return value

    return [located(each) for each in entry.value] if isinstance(entry.value, list) else entry.value


def _node(reference: Reference | Plan, what: str) -> Node:
    if isinstance(reference, Plan):
        return reference.model_tree
    return grow(plain_value(reference), Origin(what))


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            # A part's parameters are set by their bare names.
            yield from _flatten(value, prefix if key == "values" else f"{prefix}{key}.")
        else:
            yield prefix + key, value


def written(value: Any) -> str:
    """Return a setting as it would be typed."""
    match value:
        case bool():
            return str(value).lower()
        case DataFile():
            return value.name
        case list() | tuple():
            return f"[{', '.join(map(written, value))}]"
        case dict():
            return "{" + ", ".join(f"{key} = {written(v)}" for key, v in value.items()) + "}"
    return str(value).strip()
