"""Turn figures into the bytes of their files, on several cores. Loads matplotlib only in use."""

from collections.abc import Callable, Iterable

from piriform_drift.engine.spare_cores import Call, SpareCores
from piriform_drift.plots.plate import Plate

Images = dict[str, bytes]
Offered = list[tuple[Plate, Call[Images]]]

#: What a worker must have imported to save a figure without delay.
SAVING_MODULE = "piriform_drift.plots.saving"


def render_figures(plates: Iterable[Plate]) -> Images:
    """Return each figure as PNG and as PDF, by file name."""
    with SpareCores(SAVING_MODULE) as cores:
        return collect_images(offer_plates(cores, lambda: plates))


def offer_plates(cores: SpareCores, draw: Callable[[], Iterable[Plate]]) -> Offered:
    """Offer each plate to be saved as soon as `draw` has made it."""
    from piriform_drift.plots.saving import Look, render
    from piriform_drift.plots.style import paper_style

    with paper_style():
        return [(plate, cores.offer(render, plate, Look.now())) for plate in draw()]


def collect_images(offered: Offered) -> Images:
    """Save here what no worker has begun, and return the files of all the plates."""
    # A large figure that was begun last would leave the other cores idle at the end.
    by_size = sorted(offered, key=lambda each: -len(each[0].figure.axes))
    here = {plate.name: call.result() for plate, call in by_size if call.withdraw()}
    images: Images = {}
    for plate, call in offered:
        images |= here.get(plate.name) or call.result()
    return images
