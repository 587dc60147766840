"""Split a part's text into the pieces that an error message can point at."""

import ast
import re
from typing import NamedTuple

from piriform_drift.definitions.units import multiply_units

_DEFINITION = re.compile(r"\s*(d\w+\s*/\s*dt|\w+)\s*=(?!=)")
_DECLARATION = re.compile(r"\s*\w+\s*:")
_ASSIGNMENT = re.compile(r"(\w+)\s*(\*\*|//|[-+*/%]|)=(?!=)(.+)")


class Assignment(NamedTuple):
    name: str
    #: What stands before the equals sign, as in ``+=``.
    operator: str
    expression: str

    def __str__(self) -> str:
        return f"{self.name} {self.operator}= {self.expression}"


def split_equations(text: str) -> list[str]:
    r"""Return the equations in `text`, each of which may run over several lines.

    >>> split_equations("dv/dt = -v /\n tau : volt\nw : 1")
    ['dv/dt = -v /\n tau : volt', 'w : 1']
    """
    equations: list[str] = []
    for line in filter(str.strip, _without_comments(text).split("\n")):
        # In "tau : volt", tau may also be the end of the right side above.
        declares = equations and _DECLARATION.match(line) and _is_complete(equations[-1])
        if not equations or declares or _DEFINITION.match(line):
            equations.append(line)
        else:
            equations[-1] += "\n" + line
    return equations


def defined_names(text: str) -> set[str]:
    """Return the variables that the equations in `text` define, without checking them."""
    pattern = r"\s*(?:d(\w+)\s*/\s*dt|(\w+))"
    starts = [re.match(pattern, equation) for equation in split_equations(text)]
    return {start[1] or start[2] for start in starts if start}


def is_clock_driven(equation: str) -> bool:
    """Return whether a synapse's equation is integrated on every step, as it is without a flag."""
    return bool(re.match(r"\s*d\w+\s*/\s*dt", equation)) and "event-driven" not in equation


def flagged(text: str, flag: str) -> set[str]:
    """Return the variables whose equations in `text` carry `flag`.

    >>> flagged("dx/dt = -(lasting)/tau : 1\\ny : volt (constant, lasting)", "lasting")
    {'y'}
    """
    pattern = rf":.*[(,]\s*{flag}\s*[,)]"
    marked = [each for each in split_equations(text) if re.search(pattern, each, re.DOTALL)]
    return defined_names("\n".join(marked))


def stored_units(text: str) -> dict[str, str]:
    """Return the unit, as written, of each variable that `text` stores: not of subexpressions.

    >>> stored_units("dx/dt = -x/tau : volt (event-driven)\\ny = 2*x : volt\\nk : integer")
    {'x': 'volt', 'k': 'integer'}
    """
    pattern = r"\s*(?:d(\w+)\s*/\s*dt\s*=[^:]*|(\w+)\s*):\s*(.*?[\w)])\s*(\([a-z, -]*\))?\s*"
    found = [re.fullmatch(pattern, equation, re.DOTALL) for equation in split_equations(text)]
    return {each[1] or each[2]: each[3] for each in found if each}


def constant_units(text: str) -> dict[str, str]:
    """Return the unit, as written, of each real variable that `text` marks ``(constant)``."""
    pattern = r"\s*(\w+)\s*:(.+?)\(\s*constant\s*\)\s*"
    found = [re.fullmatch(pattern, equation, re.DOTALL) for equation in split_equations(text)]
    units = {each[1]: each[2].strip() for each in found if each}
    return {name: unit for name, unit in units.items() if unit not in ("boolean", "integer")}


def split_statements(text: str) -> list[str]:
    return [line for line in re.split(r"[\n;]", _without_comments(text)) if line.strip()]


def parse_assignment(line: str) -> Assignment:
    """Read one statement.

    >>> str(parse_assignment("k %= 3"))
    'k = k % (3)'
    """
    found = _ASSIGNMENT.fullmatch(one_line(line))
    if not found:
        raise ValueError("expected an assignment such as 'v = v_rest'")
    name, operator, expression = found[1], found[2], found[3].strip()
    if operator in ("%", "//", "**"):
        # Brian2 would hand these to C++, which lacks two and gives the third another meaning.
        return Assignment(name, "", f"{name} {operator} ({expression})")
    if operator in ("*", "/"):
        # Brian2 would check the units of "J *= 1 + x" as those of "J * 1 + x".
        expression = f"({expression})"
    return Assignment(name, operator, expression)


def one_line(text: str) -> str:
    return " ".join(multiply_units(_without_comments(text)).split())


def _without_comments(text: str) -> str:
    return re.sub(r"#.*", "", text)


def _is_complete(equation: str) -> bool:
    """Return whether an equation has its unit, or at least a right side that needs nothing more."""
    if ":" in equation:
        return True
    try:
        ast.parse(one_line(equation.partition("=")[2]), mode="eval")
    except SyntaxError:
        return False
    return True
