"""Everything that the package takes from Brian2 beyond what ``import brian2`` offers.

Any release of Brian2 may change these names and members. No other module imports a submodule of
Brian2 or touches a private member, so this is the list to go through for a new release.
"""

from collections.abc import Callable, Iterable
from typing import Any

import brian2 as b2
from brian2.codegen.generators.cpp_generator import CPPCodeGenerator, c_data_type
from brian2.codegen.translation import analyse_identifiers, make_statements
from brian2.core.base import BrianObjectException
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import (
    ArrayVariable,
    AuxiliaryVariable,
    Constant,
    DynamicArrayVariable,
    Subexpression,
    Variable,
    Variables,
)
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import RuntimeDevice, all_devices
from brian2.equations.equations import (
    BOOLEAN,
    DIFFERENTIAL_EQUATION,
    INTEGER,
    PARAMETER,
    SUBEXPRESSION,
    EquationError,
    SingleEquation,
    parse_string_equations,
)
from brian2.equations.unitcheck import check_units_statements
from brian2.groups.group import CodeRunner
from brian2.parsing.expressions import is_boolean_expression, parse_expression_dimensions
from brian2.parsing.sympytools import str_to_sympy, sympy_to_str
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException
from brian2.stateupdaters.exact import get_linear_system
from brian2.stateupdaters.exponential_euler import get_conditionally_linear_system
from brian2.units.fundamentalunits import get_or_create_dimension, get_unit

__all__ = [
    "BOOLEAN",
    "DEFAULT_CONSTANTS",
    "DEFAULT_FUNCTIONS",
    "DEFAULT_UNITS",
    "DIFFERENTIAL_EQUATION",
    "INTEGER",
    "PARAMETER",
    "SUBEXPRESSION",
    "ArrayVariable",
    "AuxiliaryVariable",
    "BrianObjectException",
    "CPPCodeGenerator",
    "CPPStandaloneCodeObject",
    "CPPStandaloneDevice",
    "CodeRunner",
    "Constant",
    "DynamicArrayVariable",
    "EquationError",
    "SingleEquation",
    "StateUpdateMethod",
    "Subexpression",
    "UnsupportedEquationsException",
    "Variable",
    "Variables",
    "all_devices",
    "analyse_identifiers",
    "c_data_type",
    "check_units_statements",
    "get_conditionally_linear_system",
    "get_linear_system",
    "get_or_create_dimension",
    "get_unit",
    "is_boolean_expression",
    "make_statements",
    "parse_expression_dimensions",
    "parse_string_equations",
    "str_to_sympy",
    "sympy_to_str",
]

#: When Brian2 takes a cell that has never fired to have done so.
NEVER_FIRED = "-10000.0*second"


def generate_code(network: b2.Network, clocks: Iterable[b2.Clock]) -> None:
    """Do what ``Network.run`` does before its first step, and no more."""
    network._clocks = clocks
    for clock in clocks:
        clock.set_interval(0 * b2.second, 0 * b2.second)
    network.before_run({})


def code_objects_of(runner: Any) -> list[Any]:
    return list(runner._code_objects)


def rejected_object(error: BrianObjectException) -> str:
    return str(error._brian_objname)


def spike_list(group: b2.NeuronGroup) -> ArrayVariable:
    """Return the array of the cells that fire in this step. Its last element is their number."""
    return group.variables["_spikespace"]


def event_list(pathway: Any) -> ArrayVariable:
    """Return the array like `spike_list` for the event that drives a synaptic pathway."""
    return pathway.source.variables[pathway.eventspace_name]


def starts_filled(device: CPPStandaloneDevice, variable: DynamicArrayVariable) -> bool:
    """Return whether an array starts at its full size. Others grow as synapses are connected."""
    return any(variable is each for each, _ in device.zero_arrays)


def get_method(group: b2.Group) -> Any:
    return group.state_updater.method_choice


def set_method(group: b2.Group, method: str | Callable[..., str]) -> None:
    """Give cells or synapses another method: a name, or a function that returns statements."""
    group.state_updater.method_choice = method


def runs_in_python() -> bool:
    """Return whether the active device keeps its arrays in this process, where they can be read."""
    return isinstance(b2.get_device(), RuntimeDevice)


def solve_equations(synapses: b2.Synapses) -> None:
    """Raise now, not at the first run, if Brian2 cannot solve the equations of `synapses`."""
    synapses._pathways[0].update_abstract_code()
    if synapses.state_updater:
        synapses.state_updater.update_abstract_code({})
