"""The circuit of a model, drawn from its settings (after Fig. 1a-b of Morales et al. 2024)."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.legend_handler import HandlerPatch
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from piriform_drift.between_days.rule import reads_rates
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.plots.colours import population_colours
from piriform_drift.families.piriform.studies.design import active_rules, label_of
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.plots.style import VERMILION, shortened

_FIXED = "#555555"
_LETTERS = {"drift": "D", "STDP": "S", "turnover": "T", "normalisation": "N"}
_EXCITATORY, _INHIBITORY = "-|>,head_length=4,head_width=2", "|-|,widthA=0,widthB=2.5"
# In this order round a ring, none of the paper's projections cross.
_FIRST = ("mitral", "ffin", "pyramidal", "fbin")
# The ring grows with its populations until it fills a page, and then their discs shrink.
_RADIUS, _ROOM, _SMALLEST_RING, _LARGEST_RING = 0.38, 0.675, 1.35, 3.05


def plot_circuit(model: PiriformModel, protocol: OdorProtocol, ax: Axes) -> Axes:
    """Draw a model's populations and projections, and mark the rules that change them.

    Populations without cells and projections without synapses are left out. Each projection is a
    patch whose ``gid`` is its name.

    Parameters
    ----------
    model : PiriformModel
        The ``model`` of a plan, such as `show` returns and a result holds.
    protocol : OdorProtocol
        The plan's ``protocol``. STDP is marked only if it is on in some session.
    ax : matplotlib.axes.Axes
        The axes to draw on, which are returned. The legend stands to their right.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import piriform_drift as drift
    >>> plan = drift.show("cohorts")
    >>> ax = plot_circuit(plan.model, plan.protocol, Figure().subplots())
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['excitatory', 'inhibitory', 'changing weights', 'D: drift', 'S: STDP']
    """
    sizes, rules = model.sizes(), active_rules(model, protocol)
    names = [name for name in dict.fromkeys([*_FIRST, *sizes]) if name in sizes]
    angles = np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
    needed = _ROOM / np.sin(np.pi / len(names))
    wide = float(np.clip(needed, _SMALLEST_RING, _LARGEST_RING))
    high = wide if len(names) > len(_FIRST) else 1
    # Places are complex numbers, which turn by multiplication.
    places = dict(zip(names, wide * np.cos(angles) + 1j * high * np.sin(angles), strict=True))
    shrink = min(1, wide / needed)
    radius, fontsize = _RADIUS * shrink, 6 * shrink

    for name, colour in population_colours(sizes).items():
        centre = _xy(places[name])
        ax.add_artist(Circle(centre, radius, fc=to_rgba(colour, 0.15), ec=colour, linewidth=0.9))
        label = f"{shortened(label_of(name), 9)}\n{sizes[name]:,}"
        ax.text(*centre, label, ha="center", va="center", fontsize=fontsize)
        if ("glomeruli" if name == "mitral" else name) in model.excitabilities():
            _mark("E", places[name] - 0.72j * radius, ax, pad=0)
    for name, acting in rules.items():
        source, target = name.split("_")
        if source == target:
            points = _loop(places[source], radius)
        else:
            bend = 0.1 if f"{target}_{source}" in rules else 0
            steps = (names.index(target) - names.index(source)) % len(names)
            if steps in (2, len(names) - 2):
                # In a large ring, a straight line would pass through the disc between the two.
                gap = wide * (1 - np.cos(2 * np.pi / len(names)))
                bend += max(0, 1.5 * radius - gap) * (-1 if steps == 2 else 1)
            points = _arc(places[source], places[target], radius, bend)
        head = _EXCITATORY if source in model.excitatory() else _INHIBITORY
        _arrow(points, head, VERMILION if acting else _FIXED, ax).set_gid(name)
        if acting:
            # Off the middle, where projections across the ring meet.
            crosses = abs(points[-1] - points[0]) > _SMALLEST_RING
            place = points[len(points) // (3 if crosses else 2)]
            _mark("".join(_LETTERS[rule] for rule in acting), place, ax)

    bulb = places["mitral"] - radius
    _arrow(np.array([bulb - 0.3, bulb - 0.04]), _EXCITATORY, _FIXED, ax)
    ax.text(bulb.real - 0.35, 0, "odor", ha="right", va="center", fontsize=6)
    glomeruli = f"{model.bulb.glomeruli:,}\nglomeruli"
    ax.text(bulb.real - 0.42, -0.16, glomeruli, ha="center", va="top", fontsize=6, color=_FIXED)
    ax.set(xlim=(-wide - 1.2, wide + 0.9), ylim=(-high - 0.88, high + 0.88), aspect="equal")
    ax.set_axis_off()
    _legend(model, rules, ax)
    return ax


def _xy(place: complex) -> tuple[float, float]:
    return place.real, place.imag


def _arc(start: complex, end: complex, radius: float, bend: float) -> np.ndarray:
    """Return points between two discs. A bend keeps a projection apart from its reverse."""
    along = np.linspace(0, 1, 120)
    sideways = 1j * (end - start) / abs(end - start)
    points = start + along * (end - start) + bend * sideways * np.sin(np.pi * along) ** 0.5
    return np.asarray(points[(abs(points - start) > radius) & (abs(points - end) > radius + 0.05)])


def _loop(centre: complex, radius: float) -> np.ndarray:
    """Return points from a disc back to itself, on the outside of the ring."""
    outward = centre / abs(centre)
    turn = np.exp(1j * np.linspace(-np.pi, np.pi, 60))
    points = centre + outward * radius * (1.35 + 0.65 * turn)
    return np.asarray(points[abs(points - centre) > radius + 0.03])


def _arrow(points: np.ndarray, head: str, colour: str, ax: Axes) -> FancyArrowPatch:
    # A head lies along the last segment, which must be at least as long as the head.
    far = abs(points - points[-1]) > 0.12
    points = np.append(points[: np.flatnonzero(far).max(initial=0) + 1], points[-1])
    path = Path(np.column_stack([points.real, points.imag]))
    arrow = FancyArrowPatch(path=path, arrowstyle=head, color=colour, linewidth=0.9)
    ax.add_artist(arrow)
    return arrow


def _mark(letters: str, place: complex, ax: Axes, pad: float = 0.12) -> None:
    box = {"boxstyle": f"round,pad={pad}", "fc": "white", "ec": "none"} if pad else None
    ax.text(
        *_xy(place),
        letters,
        color=VERMILION,
        fontsize=6,
        fontweight="bold",
        ha="center",
        va="center",
        bbox=box,
    )


def _legend(model: PiriformModel, rules: dict[str, list[str]], ax: Axes) -> None:
    entries: dict[str, Artist] = {
        kind: FancyArrowPatch((0, 0), (1, 0), arrowstyle=head, color=_FIXED, linewidth=0.9)
        for kind, head in (("excitatory", _EXCITATORY), ("inhibitory", _INHIBITORY))
    }
    acting = [rule for rule in _LETTERS if any(rule in each for each in rules.values())]
    if acting:
        entries["changing weights"] = Line2D([], [], color=VERMILION)
    keys = [f"{_LETTERS[rule]}: {rule}" for rule in acting]
    if model.excitabilities():
        keys.append(
            "E: excitability "
            + ("changes" if any(map(reads_rates, model.excitabilities().values())) else "drifts")
        )
    entries |= {key: Line2D([], [], linestyle="none") for key in keys}
    ax.legend(
        entries.values(),
        entries,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        handler_map={FancyArrowPatch: HandlerPatch(_legend_arrow)},
    )


def _legend_arrow(
    orig_handle: FancyArrowPatch, width: float, height: float, **_: object
) -> FancyArrowPatch:
    ends = (0, height / 2), (width, height / 2)
    return FancyArrowPatch(*ends, arrowstyle=orig_handle.get_arrowstyle(), shrinkA=0, shrinkB=0)
