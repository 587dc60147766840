"""Brian2's ``cpp_standalone`` device, with the loops around the generated code replaced.

Brian2 still parses the equations, checks the units, integrates and writes the C++ statements.
The templates here wrap them in tighter loops, and in a ``main`` that takes commands on a pipe.
Besides Brian2's slots, code can be scheduled in two more:

``when="demand"``
    runs only when `Simulation.execute` names it;
``when="prepare"``
    runs at the start of `Simulation.run`, if any variable was set since it last did.

Synapses get a delay from `pathways` alone, and every clock's step is a multiple of the shortest.
"""

import logging
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine import rows
from piriform_drift.engine.blueprint import Blueprint
from piriform_drift.errors import InputError

_MANIFEST_COLUMNS = ("name", "dtype", "size", "kind", "shared", "role", "unit", "lasting")
_FLOAT_LITERAL = re.compile(r"(?<![\w.])(\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])")


class Generator(internals.CPPCodeGenerator):
    def translate_expression(self, expr: str) -> str:
        code: str = super().translate_expression(expr)
        # One double literal would promote a whole single-precision expression.
        single = b2.prefs.core.default_float_dtype == np.float32
        return _FLOAT_LITERAL.sub(r"\1f", code) if single else code

    def determine_keywords(self) -> dict[str, Any]:
        keywords: dict[str, Any] = super().determine_keywords()
        for variable in filter(_is_decaying, rows.arrays_in(self.variables)):
            pointer, array = (self.get_array_name(variable, data) for data in (True, False))
            stand_in = f"const runtime::Decaying<{array}> {pointer};"
            keywords["pointers_lines"] = [
                stand_in if f" {pointer} =" in line else line for line in keywords["pointers_lines"]
            ]
        return keywords


def _is_decaying(variable: internals.ArrayVariable) -> bool:
    """Return whether the binary keeps a variable as stored values and a common scale."""
    return variable.name in getattr(variable.owner, "engine_decaying", ())


def _draws(code: str) -> bool:
    return bool(re.search(r"\b_(rand|randn|poisson)\(", code))


def _may_run_on_padding(variables: dict[str, Any], indices: dict[str, str], code: str) -> bool:
    """Return whether `code` is harmless on the zeros after the last cell of a fixed-size group."""
    for name, variable in variables.items():
        if isinstance(variable, b2.TimedArray | internals.DynamicArrayVariable):
            return False
        if isinstance(variable, internals.ArrayVariable) and indices[name] not in ("_idx", "0"):
            return False
    # Dividing an integer by zero ends the process.
    return not (_draws(code) or "_brian_mod" in code or "_brian_floordiv" in code)


class CodeObject(internals.CPPStandaloneCodeObject):
    templater = internals.CPPStandaloneCodeObject.templater.derive(
        "piriform_drift.engine",
        env_globals={
            "may_run_on_padding": _may_run_on_padding,
            "draws": _draws,
            "is_decaying": _is_decaying,
            "rows_of": rows.rows_of,
        },
    )
    generator_class = Generator


class ResidentDevice(internals.CPPStandaloneDevice):
    """Writes a project whose binary stays alive between runs."""

    def __init__(self) -> None:
        super().__init__()
        self._walks: dict[str, rows.RowWalk] = {}
        self._written: dict[str, set[Any]] = {}

    def code_object_class(self, codeobj_class: Any = None, fallback_pref: Any = None) -> Any:
        return codeobj_class or CodeObject

    def code_object(
        self,
        owner: Any,
        name: str,
        abstract_code: dict[Any, str],
        variables: dict[str, Any],
        template_name: str,
        variable_indices: dict[str, str],
        **options: Any,
    ) -> Any:
        code, keywords = "\n".join(abstract_code.values()), options.get("template_kwds") or {}
        if (pathway := keywords.get("pathway")) is not None:
            # Synapses read their source's events directly; Brian2's queue is left out.
            delayed = getattr(pathway, "delayed_events", None)
            events = keywords["events"] = delayed or internals.event_list(pathway)
            if not (hasattr(pathway.synapses, "all_to_all") or hasattr(pathway, "due_synapses")):
                walk = rows.RowWalk.of(pathway, events, code, variables, variable_indices)
                self._walks[pathway.name], keywords["adds_to"] = walk, walk.adds_to
        code_object = super().code_object(
            owner, name, abstract_code, variables, template_name, variable_indices, **options
        )
        self._written[code_object.name] = rows.written_by(code, variables)
        return code_object

    def describe(self, network: b2.Network) -> None:
        """Generate the code of `network`, and list what the binary will hold."""
        network.schedule = ["demand", "prepare", *network.schedule]
        objects = network.sorted_objects
        clocks = {obj.clock for obj in objects}
        self.enable_profiling = False
        internals.generate_code(network, clocks)
        self.runners = [obj for obj in objects if obj.active and internals.code_objects_of(obj)]
        self.notes = sorted(obj.engine_note for obj in objects if hasattr(obj, "engine_note"))
        ticking = {obj.clock for obj in self.runners if obj.when not in ("demand", "prepare")}
        self.dt = min(float(clock.dt_) for clock in ticking or clocks)
        self.periods = {clock: self._period(clock) for clock in sorted(ticking, key=str)}

    def _period(self, clock: b2.Clock) -> int:
        steps = round(float(clock.dt_) / self.dt)
        if not np.isclose(steps * self.dt, float(clock.dt_), rtol=1e-9, atol=0):
            raise InputError(f"A step of {clock.dt} is no multiple of {self.dt * b2.second}.")
        return steps

    def _numbers_of(self, variables: Collection[internals.ArrayVariable]) -> list[int]:
        return [number for number, each in enumerate(self.arrays) if each in variables]

    def generate_objects_source(self, writer: Any, *unused: Any) -> None:
        self.table = [self._array(variable) for variable in self.arrays]
        declared = {array["symbol"] for array in self.table}
        for name, _, size, _ in self.static_array_specs:
            if name not in declared:
                dtype = self.static_arrays[name].dtype
                self.table.append(_row(name.removeprefix("_"), name, dtype, size, "fixed"))
        templates = CodeObject.templater.env
        source = templates.get_template("resident.h").render(
            arrays=self.table,
            ranges=self.arange_arrays,
            static_arrays=self.static_array_specs,
            runners=self.runners,
            periods=self.periods,
            code_objects=self.code_objects.values(),
            code_objects_of=internals.code_objects_of,
            array_name=self.get_array_name,
            real=internals.c_data_type(b2.prefs.core.default_float_dtype),
            decaying=[self.get_array_name(each) for each in self.arrays if _is_decaying(each)],
            wiring=[x for x in self.arrays if x.name in ("_synaptic_pre", "_synaptic_post")],
            numbers_of=self._numbers_of,
            **rows.schedule(self.runners, self._walks, self._written),
        )
        writer.write("resident.h", source)
        for header in ("runtime.h", "rows.h"):
            writer.write(header, templates.loader.get_source(templates, header)[0])

    def _array(self, variable: internals.ArrayVariable) -> dict[str, Any]:
        symbol = self.get_array_name(variable, access_data=False)
        name = f"{variable.owner.name}.{variable.name}"
        kind = "fixed"
        if isinstance(variable, internals.DynamicArrayVariable):
            kind = "dynamic" if variable.ndim == 1 else "table"
        size = variable.size[1] if kind == "table" else variable.size
        if kind == "dynamic" and not internals.starts_filled(self, variable):
            size = 0
        row = _row(name, symbol, variable.dtype, size, kind)
        if not variable.dim.is_dimensionless:
            row["unit"] = str(internals.get_unit(variable.dim))
        lasting = variable.name in getattr(variable.owner, "engine_lasting", ())
        return row | {"shared": variable.scalar, "role": _role(variable), "lasting": lasting}


def _role(variable: internals.ArrayVariable) -> str:
    if variable.read_only or variable.name.startswith("_"):
        return "internal"
    if variable.scalar and variable.constant:
        return "parameter"
    equations = getattr(variable.owner, "equations", None)
    return "integrated" if equations and variable.name in equations.diff_eq_names else "state"


def _row(name: str, symbol: str, dtype: Any, size: int, kind: str) -> dict[str, Any]:
    types = {"dtype": np.dtype(dtype).str, "ctype": internals.c_data_type(dtype)}
    return {
        "name": name,
        "symbol": symbol,
        "size": int(size),
        "kind": kind,
        "shared": False,
        "role": "internal",
        "unit": "",
        "lasting": False,
        **types,
    }


def write_project(blueprint: Blueprint, folder: Path) -> dict[str, Any]:
    """Write the C++ project of `blueprint`, and return the manifest that describes its binary."""
    device = internals.all_devices["piriform_drift"] = ResidentDevice()
    b2.set_device("piriform_drift", build_on_run=False)
    b2.BrianLogger.console_handler.setLevel(logging.CRITICAL)
    b2.prefs.core.default_float_dtype = np.float32 if blueprint.single_precision else np.float64
    b2.prefs.devices.cpp_standalone.openmp_threads = 0
    b2.prefs.codegen.cpp.extra_compile_args = []
    try:
        network = blueprint.build()
        device.describe(network)
    except internals.BrianObjectException as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise cause from None
        rejected = internals.rejected_object(error)
        raise InputError(f"{_files(blueprint)}Brian2 rejected '{rejected}': {cause}") from None
    except InputError:
        raise
    except (ValueError, SyntaxError, internals.EquationError, b2.DimensionMismatchError) as error:
        raise InputError(f"{_files(blueprint)}Brian2 rejected the equations: {error}") from None
    device.build(directory=str(folder), compile=False, run=False)
    return {
        "builder": blueprint.builder,
        "dt": device.dt,
        "arrays": [[row[key] for key in _MANIFEST_COLUMNS] for row in device.table],
        "runners": [runner.name for runner in device.runners],
        "notes": device.notes,
    }


def _files(blueprint: Blueprint) -> str:
    """Name the user's text, for a mistake that `PartReader` let through to Brian2."""
    places = sorted({part.written_in() for part in blueprint.users_parts()})
    return f"{', '.join(places)}: " if places else ""
