"""The drift of place fields against population size (Qin et al. 2021, Fig. S2E)."""

import xarray as xr

from piriform_drift.analysis.summary import over_animals
from piriform_drift.experiment.claims import Claim, holds
from piriform_drift.families.similarity_matching.studies.arena_fields import (
    ArenaFields,
    ArenaProtocol,
)
from piriform_drift.families.similarity_matching.studies.scaling import (
    ScalingProtocol,
    ScalingStudy,
)


class ArenaScalingProtocol(ArenaProtocol, ScalingProtocol):
    pass


class ArenaScaling(ScalingStudy[ArenaScalingProtocol], ArenaFields[ArenaScalingProtocol]):
    protocol_type = ArenaScalingProtocol

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        if metrics.sizes.get("size", 0) < 3:
            return []
        each = metrics["field_diffusion_by_size"].transpose("animal", "size")
        curve, fall = each.mean("animal"), over_animals(each[:, 0] - each[:, 1])
        small, large = curve[:2], curve[[1, -1]]
        return [
            holds(
                "Diffusion in the two smallest populations",
                "decreases slightly with size",
                small,
                fall.mean > fall.ci95,
                "second below the first, beyond the 95% interval",
                "L²/step",
                "There is no dip here: averaged over 24 networks, diffusion rises all the way "
                "from 5 cells to 50. The cause of the difference is not known.",
            ),
            holds(
                "Diffusion in the second smallest and the largest",
                "increases rapidly with size",
                large,
                large[1] > 2 * large[0],
                "more than doubles",
                "L²/step",
            ),
        ]
