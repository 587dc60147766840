"""The checked text of a spiking cell, which either path can turn into a group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import brian2 as b2

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.equations import PartReader, declare
from piriform_drift.engine.names import assigned_in
from piriform_drift.engine.propagator import EXACT_METHODS, HELD, LinearSystem

#: What Brian2 keeps for cells with refractoriness, each with its unit.
REFRACTORY_VARIABLES = {"lastspike": b2.second, "not_refractory": True}


@dataclass(frozen=True)
class Cell:
    """The checked Brian2 text of one kind of cell."""

    #: Declares the parameters, and words the error if the method does not fit.
    reader: PartReader
    equations: b2.Equations
    threshold: str
    reset: str
    #: A duration, or a condition that keeps the cell refractory.
    refractory: str = "0*second"
    refractory_is_condition: bool = False
    each_step: str = ""
    initial: str = ""
    method: str | None = None
    #: The cell's variables that the code of synapses reads, and those that it changes.
    read_by_synapses: frozenset[str] = frozenset()
    written_by_synapses: frozenset[str] = frozenset()
    #: The parameters of which each cell has a value of its own.
    per_cell: tuple[str, ...] = ()
    #: Other parts whose variables the cell holds.
    guests: tuple[PartReader, ...] = ()
    #: Differential equations of such parts that are integrated by themselves, before the cell's.
    #: `equations` only declares their variables.
    apart: tuple[tuple[PartReader, b2.Equations], ...] = ()

    def fitting_method(self) -> Any:
        return self.method or (["euler", "heun"] if self.equations.is_stochastic else "rk4")

    @property
    def prefers_exact(self) -> bool:
        return self.method is None or self.method in EXACT_METHODS

    @cached_property
    def all_equations(self) -> b2.Equations:
        """The equations, and the declarations of the parameters."""
        return self.equations + self.reader.declarations(self.per_cell)

    @property
    def held(self) -> list[str]:
        """The variables that stand still while the cell is refractory."""
        return [eq.varname for eq in self.equations.values() if HELD in eq.flags]

    @property
    def shared(self) -> set[str]:
        return {eq.varname for eq in self.all_equations.values() if "shared" in eq.flags}

    @property
    def constants(self) -> set[str]:
        """The variables that are the same for all cells throughout a run."""
        return {name for name in self.shared if "constant" in self.all_equations[name].flags}

    @cached_property
    def linear_system(self) -> LinearSystem | None:
        """The system to solve exactly while the cell is not refractory, if there is one."""
        if not self.prefers_exact:
            return None
        given = [each for part in (self.reader, *self.guests) for each in part.inputs.values()]
        read = [each for each in given if each.in_code in self.equations.identifiers]
        constants = self.constants | {each.in_code for each in read if each.shared}
        inputs = [*self.per_cell, *sorted({each.in_code for each in read} - constants)]
        undeclared = declare({name: 1 for name in inputs if name not in self.all_equations})
        return LinearSystem.from_equations(self.all_equations + undeclared, constants, inputs)

    @property
    def session_equations(self) -> b2.Equations:
        """The equations, with those that are integrated apart."""
        apart = {name: eq for _, equations in self.apart for name, eq in equations.items()}
        return b2.Equations([apart.get(name, eq) for name, eq in self.equations.items()])

    def start(self, bookkeeping: str) -> str:
        """Return statements that give every variable its initial value, or else zero.

        Those of `bookkeeping` come before any that concern the single cell.
        """
        zeros = [
            f"{eq.varname} = {False if eq.var_type == internals.BOOLEAN else 0}"
            for eq in self.equations.values()
            if eq.type != internals.SUBEXPRESSION and eq.varname not in self.constants
        ]
        lines = [*bookkeeping.split("\n"), *zeros, *self.initial.split("\n")]
        # Brian2 takes changes of shared variables only at the top of a block.
        return "\n".join(sorted(lines, key=lambda line: not assigned_in(line) & self.shared))
