"""How a user's files are to be read, and how much of them is accepted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from piriform_drift.analysis.population import DIMENSIONS
from piriform_drift.errors import InputError, suggest

MOST_ROWS = 25_000_000
LARGEST_TABLE = 2**31
LARGEST_WORKBOOK = 2**29
MOST_CELLS = 100_000_000

#: What a column or variable can stand for, with the other names under which it is found.
ROLES = {
    "animal": ("mouse", "subject"),
    "day": ("date",),
    "stimulus": ("odor", "odour", "odorant"),
    "trial": (),
    "window": (),
    "unit": ("neuron", "cell"),
    "response": (),
    "baseline": (),
    "position": (),
    "during_stimulus": (),
    "cohort": ("genotype", "condition"),
    "group": (),
}
DATE_ORDERS = ("dmy", "mdy", "ymd")


def role_of(name: str) -> str:
    """Return the role that `name` is a synonym of, or else the name itself.

    >>> role_of(" Odor"), role_of("depth")
    ('stimulus', 'depth')
    """
    name = name.strip().casefold()
    return next((role for role, others in ROLES.items() if name in others), name)


@dataclass(frozen=True)
class Layout:
    """What the files themselves do not say. Every option is a keyword of `read_recordings`.

    Attributes
    ----------
    columns
        The user's name of a column or variable, by role: ``{"response": "dF/F"}``.
    days, animals
        One for each file, where the files have no such column or axis. Days may be dates.
    cohorts
        The cohort of each file's animal, or of each step along an array's axis ``animal``.
    round_days
        Count each animal's days from its first and round them to multiples of this, so that
        animals with slightly different calendars can be averaged.
    period
        The circumference, if the stimuli's ``position`` is circular.
    sheet, encoding, decimal, dates
        For tables: the sheet of a workbook, the text's encoding, the decimal mark, and the order
        of day, month and year (``dmy``, ``mdy`` or ``ymd``).
    axes
        For arrays: the role of each axis, in order.
    intervals, onset, onset_in_trial
        For NWB: the table of trials, its column of stimulus onsets, and whether these count from
        the trial's start.
    windows, baseline_window
        For NWB: (start, stop) in seconds from the onset. By default one window runs to the
        trial's end, and there is no baseline.
    where
        Keep the rows, trials, units or animals whose column has this value, or one of a list.
    match, same_units
        For NWB: a table of each cell's id in each file, or the promise that ids stay the same.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    days: Sequence[object] = ()
    animals: Sequence[object] = ()
    round_days: float | None = None
    period: float | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    axes: Sequence[str] | str = ()
    intervals: str = "trials"
    onset: str = "start_time"
    onset_in_trial: bool = False
    windows: Sequence[tuple[float, float]] = ()
    baseline_window: tuple[float, float] | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    match: str | Path | None = None
    same_units: bool = False
    cohorts: Sequence[object] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {role_of(k): v for k, v in self.columns.items()})
        for key in ("days", "animals", "cohorts"):
            given = getattr(self, key)
            object.__setattr__(self, key, (given,) if isinstance(given, str) else tuple(given))
        for role in self.columns.keys() - ROLES.keys():
            raise InputError(f"--column: '{role}' is not a role. {suggest(role, ROLES)}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not {self.decimal!r}.")
        if self.dates not in (None, *DATE_ORDERS):
            raise InputError(f"--dates is one of {', '.join(DATE_ORDERS)}, not {self.dates!r}.")
        for window in [*self.windows, *filter(None, [self.baseline_window])]:
            if not (len(window) == 2 and -1e9 < window[0] < window[1] < 1e9):
                raise InputError(f"A window is a start and a later stop in seconds, not {window}.")
        for flag, value in {"--period": self.period, "--round-days": self.round_days}.items():
            if value is not None and not 0 < value < 1e18:
                raise InputError(f"{flag} must be positive, and is {value}.")
        if self.match and self.same_units:
            raise InputError("Give --match or --same-units, not both.")


def axis_roles(axes: Sequence[str] | str) -> list[str]:
    """Check the names of an array's axes, given as a list or with commas between them."""
    roles = [
        role_of(name) for name in ",".join([axes] if isinstance(axes, str) else axes).split(",")
    ]
    for role in roles:
        if role not in DIMENSIONS:
            raise InputError(f"'{role}' is not an axis. {suggest(role, DIMENSIONS)}")
        if roles.count(role) > 1:
            raise InputError(f"The axis '{role}' is named twice.")
    return roles


def check_limit(name: object, count: float, limit: int, what: str, remedy: str = "") -> None:
    if count > limit:
        remedy = remedy or "Analyse it in parts, such as one animal at a time."
        raise InputError(f"{name}: {count:,.0f} {what}, and the limit is {limit:,}. {remedy}")
