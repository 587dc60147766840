"""The experiment itself: its circuit, its trial and its calendar."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.plots.calendar import MOST_ROWS, plot_calendar, plot_trial
from piriform_drift.families.piriform.plots.circuit import plot_circuit
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import PAGE_WIDTH

_CAPTION = (
    "The experiment, drawn from its settings. (a) The populations with their numbers of cells, "
    "and the projections between them. Letters mark the rules that act. (b) One trial. (c) The "
    "calendar, with a row for each cohort and group of odors. A test presents every tested odor. "
    "An exposure presents one group, and records no responses. A long burn-in is not shown in "
    "full."
)
_OF_SIGNALS = " A signal's bars mark its times within a trial, and the sessions that have it."
# In inches. The layout is fixed, since solving for one takes longer than all the drawing.
_CIRCUIT_UNIT, _BESIDE_TRIAL, _TRIAL_ROW = 3.4 / 4.8, 3.41, 2.3
_ONE_ROW, _LEGEND_ROW, _BELOW, _BETWEEN = 0.21, 0.135, 0.4, 0.25


def design_plate(model: PiriformModel, protocol: OdorProtocol) -> Plate:
    figure = Figure(layout="none")  # type: ignore[arg-type]
    circuit, trial, calendar = (figure.add_axes((0, 0, 1, 1)) for _ in range(3))
    plot_circuit(model, protocol, circuit)
    plot_trial(model, protocol, trial)
    plot_calendar(model, protocol, calendar)

    rows = min(MOST_ROWS, len(schedule.cohorts_of(protocol)) * len(schedule.groups_of(protocol)))
    own = _ONE_ROW * (rows + 0.3) * (1.3 if protocol.signals else 1)
    legend = _LEGEND_ROW * len(calendar.get_legend_handles_labels()[1])
    top_of_calendar = max(own + _BELOW, legend + 0.1)
    bottom = top_of_calendar + _BETWEEN
    left, right = circuit.get_xlim()
    circuit_width = _CIRCUIT_UNIT * (right - left)
    top_row = circuit_width * circuit.get_data_ratio()
    # A circuit of many populations takes the page's width, and the trial goes below it.
    beside = circuit_width <= _BESIDE_TRIAL
    height = bottom + top_row + (0 if beside else _TRIAL_ROW)
    trial_left, trial_top = (4.75, height) if beside else (0.05, height - top_row)
    figure.set_size_inches(PAGE_WIDTH, height)

    def place(ax: Axes, left: float, bottom: float, wide: float, high: float) -> None:
        ax.set_position((left / PAGE_WIDTH, bottom / height, wide / PAGE_WIDTH, high / height))

    place(circuit, 0.05, height - top_row, circuit_width, top_row)
    place(trial, trial_left + 0.6, trial_top - 1.9, 1.7, 1.5)
    place(calendar, 1.35, top_of_calendar - own, 3.9, own)
    for name, x, y in (("a", 0.05, height), ("b", trial_left, trial_top), ("c", 0.05, bottom)):
        figure.text(x / PAGE_WIDTH, (y - 0.18) / height, name, fontsize=9, fontweight="bold")
    caption = _CAPTION + _OF_SIGNALS * bool(protocol.signals)
    return Plate("design", caption, figure, role="design")
