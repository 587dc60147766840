"""A network with one projection for each case that the engine's short cuts must tell apart."""

import brian2 as b2

from piriform_drift.definitions.schema import Part
from piriform_drift.engine.cell import Cell
from piriform_drift.engine.equations import PartReader
from piriform_drift.engine.spiking import spiking_group

DT = 1e-3
# More sources than one pass of the search for spikes takes, and no whole blocks.
SOURCES, TARGETS = 1100, 45
#: By projection, what a spike adds to the target's variable of that name.
AMOUNTS = {
    "plain": "w",
    "squared": "gain*w**2 + i",
    "learning": "w",
    "timed": "w*t/second",
    "of_source": "w*level_pre",
    "saturating": "w*(1 - saturating_post)/5000",
}


def build():
    clock = b2.Clock(DT * b2.second, name="clock")
    equations = b2.Equations("due : integer\ndlevel/dt = -level/(50*ms) : 1")
    source = Cell(PartReader(Part()), equations, "t_in_timesteps == due", "due += 7")
    # The threshold reads one of the variables that decay, through a subexpression.
    lines = [f"d{name}/dt = -{name}/tau : 1" for name in [*AMOUNTS, "watched"]]
    lines += ["tau : second (shared, constant)", "margin = 0.5 - watched : 1"]
    target = Cell(PartReader(Part()), b2.Equations("\n".join(lines)), "margin > 0", "watched = 1")
    sources = spiking_group(source, SOURCES, clock, "sources")
    targets = spiking_group(target, TARGETS, clock, "targets")
    network = b2.Network(sources, targets, b2.SpikeMonitor(sources, name="spikes"))
    for name, amount in AMOUNTS.items():
        synapses = b2.Synapses(
            sources,
            targets,
            "w : 1\ngain : 1 (shared, constant)",
            on_pre=f"{name}_post += {amount}",
            clock=clock,
            name=name,
        )
        synapses.connect(i=[0], j=[0])
        network.add(synapses)
    network["plain"].run_regularly("w *= 2", when="demand", name="double")
    network["learning"].run_regularly("w += 0.01", when="end", name="learn")
    return network
