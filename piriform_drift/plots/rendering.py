"""Turn figures into the bytes of their files, on several cores. Loads matplotlib only in use."""

from collections.abc import Iterable

from piriform_drift.engine.spare_cores import SpareCores
from piriform_drift.plots.plate import Plate

Images = dict[str, bytes]

#: What a worker must have imported to save a figure without delay.
SAVING_MODULE = "piriform_drift.plots.saving"


def render_figures(plates: Iterable[Plate]) -> Images:
    """Return each figure as PNG and as PDF, by file name."""
    with SpareCores(SAVING_MODULE) as cores:
        return render_on(cores, plates)[1]


def render_on(cores: SpareCores, plates: Iterable[Plate]) -> tuple[list[Plate], Images]:
    """Return the plates, which may be made while the first are saved, and their files."""
    from piriform_drift.plots.saving import Look, render
    from piriform_drift.plots.style import paper_style

    images: Images = {}
    with paper_style():
        calls = [(plate, cores.offer(render, plate, Look.now())) for plate in plates]
        # A large figure that was begun last would leave the other cores idle at the end.
        by_size = sorted(calls, key=lambda each: -len(each[0].figure.axes))
        here = {plate.name: call.result() for plate, call in by_size if call.withdraw()}
        for plate, call in calls:
            images |= here.get(plate.name) or call.result()
    return [plate for plate, _ in calls], images
