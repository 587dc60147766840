"""What a protocol keeps of chosen animals and days: all spikes, and the whole network."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from piriform_drift.definitions.schema import Definition
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.studies.record import Positions
from piriform_drift.families.piriform.studies.spans import Calendar, days_of

#: A network's variables by ``group.variable``, each with its values and its unit.
Snapshot = dict[str, tuple[np.ndarray, str]]
_PREFIX = "kept."


class Keep(Definition):
    #: Days with a session. By default the first and the last test day.
    days: Annotated[Calendar, Field(min_length=1)] | None = None
    #: By default, all.
    animals: Positions | None = None
    #: The populations whose spikes are kept. By default, those that give the responses.
    spikes: list[str] | None = None

    def days_among(self, test_days: Sequence[float]) -> list[float]:
        if self.days is None:
            return sorted({test_days[0], test_days[-1]})
        return days_of(self.days, test_days[-1])

    def has_animal(self, animal: int) -> bool:
        return self.animals is None or animal in self.animals


def snapshot_details(by_day: Mapping[float, list[Snapshot]]) -> xr.Dataset:
    """Label the snapshots of each kept day, of which each copy of the animal has one."""
    details = xr.Dataset(coords={"kept_day": list(by_day)})
    for name, (_, unit) in next(iter(by_day.values()))[0].items():
        values = np.array([[each[name][0] for each in copies] for copies in by_day.values()])
        dims = "kept_day", "kept_copy", _PREFIX + name.partition(".")[0]
        # netCDF has no booleans.
        stored = values.astype(np.int8) if values.dtype == bool else values
        details[_PREFIX + name] = dims, stored, {"units": unit}
    return details


def read_snapshot(details: xr.Dataset, animal: int, day: float, odor: int | None) -> Snapshot:
    """Return the snapshot of a day. Where odors are kept apart, it is that of the `odor`'s copy."""
    days = details["kept_day"].to_numpy().tolist() if "kept_day" in details.coords else []
    if day not in days:
        raise not_kept("network", animal, day, days)
    copies = details.sizes["kept_copy"]
    if copies > 1 and odor not in range(copies):
        raise InputError(
            f"Each odor has its own copy of this animal: choose one with odor=0 to {copies - 1}."
        )
    chosen = {"kept_day": days.index(day), "kept_copy": odor if copies > 1 else 0}
    return {
        str(name).removeprefix(_PREFIX): (values.isel(chosen).to_numpy(), values.attrs["units"])
        for name, values in details.items()
        if str(name).startswith(_PREFIX)
    }


def not_kept(what: str, animal: int, day: float, days: Sequence[float]) -> InputError:
    kept = (
        f"only on these days: {', '.join(f'{each:g}' for each in days[:12])}"
        if days
        else "on no day"
    )
    return InputError(
        f"The run kept the {what} of animal {animal} {kept}. For day {day}, repeat it with the "
        f"settings keep.days=[{day}] and keep.animals=[{animal}]."
    )
