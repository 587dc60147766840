"""Read a part's assignments and initial values."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine import syntax
from piriform_drift.engine.names import names_in, substitute, temporary_name
from piriform_drift.engine.scope import BUILT_IN, PER_STEP, RANDOM_FUNCTIONS, Scope


class StatementReader(Scope):
    """The half of `equations.PartReader` that reads what changes variables."""

    def statements(
        self, field: str, fixed: str | Collection[str] = "", per_event: bool = False
    ) -> str:
        """Read assignments such as a reset. They may use temporaries, but not change `fixed`.

        Those that run `per_event`, such as a spike, cannot change shared variables.
        """
        fixed = {fixed} if isinstance(fixed, str) else fixed
        lines = syntax.split_statements(getattr(self.part, field))
        names = dict(self.renamed)
        variables: dict[str, Any] = {}
        temporary: dict[str, Any] = {}
        written: list[str] = []
        code: list[str] = []
        for number, line in enumerate(lines):
            with self.blame(field, line):
                name, operator, expression = statement = syntax.parse_assignment(line)
                read = f"{name} + ({expression})" if operator else expression
                known = self._resolve(read, temporary)
                right = substitute(self._code(expression, temporary), names)
                variables |= {each: known[each] for each in known.keys() - temporary.keys()}
                if name in temporary:
                    target = temporary[name]
                elif name in variables or self._is_variable(name, lines[number + 1 :], fixed):
                    if name not in self._variables:
                        raise ValueError(f"'{name}' is Brian2's own, and cannot be changed")
                    self._check_writable(name, fixed, per_event)
                    self._check_shared(name, known)
                    target = variables[name] = self._variables[name]
                else:
                    target = temporary[name] = _temporary(name, expression, known)
                    names[name] = temporary_name(self.part, name, self._prefix)
                internals.check_units_statements(str(statement), known | {name: target})
                written.append(str(statement))
                # Refuses rand() - rand(), and changes of shared variables that come too late.
                internals.make_statements("\n".join(written), variables, float, optimise=False)
            code.append(f"{names.get(name, name)} {operator}= {right}")
        for name in temporary:
            # Brian2 would take a misspelt variable for a temporary, and silently drop the value.
            uses = [line for line in lines if name in names_in(line)]
            if len(uses) == 1:
                with self.blame(field, uses[0]):
                    self._resolve(name)
        return "\n".join(code)

    def initial_values(
        self, field: str = "initial", fixed: Collection[str] = (), skipped: Collection[str] = ()
    ) -> str:
        """Read a table of expressions by variable, and return it as assignments.

        Shared variables come first, and each variable comes after those that its value uses.
        The variables in `skipped` are left out.
        """
        lines, needs = {}, {}
        for name, value in getattr(self.part, field).items():
            if name in skipped:
                continue
            with self.blame(f"{field}.{name}", f'{name} = "{value}"', f"[{field}]"):
                self._resolve(name)
                if name in self.part.parameters:
                    raise ValueError(f"'{name}' is a parameter, not a variable of the equations")
                self._check_writable(name, fixed, initial=True)
                code = syntax.one_line(str(value))
                unit = self._variables[name].dim
                lines[name] = f"{self.rename(name)} = {self._with_unit(code, unit)}"
                self._check_shared(name, self._resolve(code))
                internals.str_to_sympy(code, self._resolve(code))  # Refuses rand() - rand().
            needs[name] = _names_behind(code, self._equations) - {name}
        order = _after_their_needs({name: needs[name] & needs.keys() for name in needs})
        order.sort(key=lambda name: not self._variables[name].scalar)
        return "\n".join(lines[name] for name in order)

    def _is_variable(self, name: str, later: list[str], fixed: Collection[str]) -> bool:
        """Return whether a name that is set before it is read is a variable, not a temporary.

        If it is another part's and the `later` lines use it, it only happens to be the same.
        """
        foreign = name in self._offered and (name in self._equations or name in fixed)
        if foreign and not name.endswith(("_pre", "_post")):
            return name not in names_in("\n".join(later))
        return name in self._variables

    def _check_writable(
        self, name: str, fixed: Collection[str], per_event: bool = False, initial: bool = False
    ) -> None:
        if name in self.part.parameters or name in BUILT_IN:
            raise ValueError(f"'{name}' is a parameter, and cannot be changed")
        is_plain = name not in self._equations or self._equations[name].type == internals.PARAMETER
        if name in self.summed and is_plain and not initial:
            raise ValueError(f"'{name}' is a sum over synapses, and cannot be changed")
        if name in self.inputs or (name in fixed and name not in self._own):
            raise ValueError(f"'{name}' cannot be changed here")
        if equation := self._equations.get(name):
            if equation.type == internals.SUBEXPRESSION and PER_STEP not in equation.flags:
                raise ValueError(f"'{name}' is given by its equation, and cannot be changed")
            if "shared" in equation.flags and per_event:
                raise ValueError(f"'{name}' is shared, and one cell or synapse cannot change it")
            if {"shared", "constant"} <= set(equation.flags) and not initial:
                raise ValueError(f"'{name}' is constant, and cannot be changed")


def _names_behind(code: str, equations: Mapping[str, Any]) -> set[str]:
    """Return the names that `code` uses, itself or through the subexpressions of `equations`."""
    found, waiting = set(), names_in(code)
    while waiting:
        found.add(name := waiting.pop())
        if name in equations and equations[name].type == internals.SUBEXPRESSION:
            waiting |= equations[name].identifiers - found
    return found


def _temporary(name: str, expression: str, known: Mapping[str, Any]) -> Any:
    unit = internals.parse_expression_dimensions(expression, known)
    dtype = bool if internals.is_boolean_expression(expression, known) else float
    varies = names_in(expression) & RANDOM_FUNCTIONS
    scalar = not varies and all(getattr(each, "scalar", True) for each in known.values())
    return internals.AuxiliaryVariable(name, unit, dtype=dtype, scalar=scalar)


def _after_their_needs(needs: Mapping[str, set[str]]) -> list[str]:
    """Keep the written order as far as `needs` allow, and wholly if they go in a circle."""
    try:
        TopologicalSorter(needs).prepare()
    except CycleError:
        return list(needs)
    order: list[str] = []
    while len(order) < len(needs):
        order.append(next(k for k in needs if k not in order and needs[k] <= set(order)))
    return order
