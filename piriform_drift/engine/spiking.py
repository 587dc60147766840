"""Spiking cells, on the fused loop or on Brian2's own code, and Poisson sources."""

from collections.abc import Mapping
from dataclasses import replace

import brian2 as b2
import numpy as np

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.cell import Cell
from piriform_drift.engine.fused import fused_group, obstacles
from piriform_drift.engine.methods import short_step
from piriform_drift.engine.propagator import EXACT_METHODS, integrate_exactly
from piriform_drift.engine.scope import NAMESPACE


def spiking_group(cell: Cell, size: int, clock: b2.Clock, name: str) -> b2.NeuronGroup:
    """Return a group that behaves as Brian2's own would, and counts its spikes in ``spike_count``.

    It runs on the fused loop where that is known to equal Brian2, and its ``engine_note`` says
    whether it does. Executing ``<name>_start`` sets the initial values.
    """
    if reasons := list(obstacles(cell)):
        counting = replace(
            cell,
            equations=cell.equations + b2.Equations("spike_count : integer"),
            reset=f"{cell.reset}\nspike_count += 1",
        )
        group = standard_group(counting, size, clock, name)
        bookkeeping = f"not_refractory = True\nlastspike = {internals.NEVER_FIRED}"
        note = f"Brian2's own code, since {'; '.join(reasons)}"
    else:
        group, bookkeeping = fused_group(cell, size, clock, name)
        _integrate_guests(cell, group)
        note = "the fused loop, which equals Brian2 for this text"
    start = cell.start(f"{bookkeeping}\nspike_count = 0")
    group.run_regularly(start, when="demand", name=f"{name}_start").check_units = False
    group.add_attribute("engine_note")
    group.engine_note = f"Path of {name}: {note}."
    return group


def standard_group(
    cell: Cell,
    size: int,
    clock: b2.Clock,
    name: str,
    events: Mapping[str, str] = {},
    resident: bool = True,
) -> b2.NeuronGroup:
    """Return `cell` as an ordinary ``NeuronGroup``, without its initial values.

    Unless it is for a `resident` binary, it runs on any of Brian2's devices.
    """
    group = b2.NeuronGroup(
        size,
        cell.all_equations,
        threshold=cell.threshold,
        reset=cell.reset,
        refractory=cell.refractory,
        method=cell.fitting_method(),
        events=dict(events),
        clock=clock,
        namespace=dict(NAMESPACE),
        name=name,
    )
    # Brian2's own exact solution of many equations would take minutes to derive.
    with_inputs = cell.method in EXACT_METHODS
    if not (cell.prefers_exact and integrate_exactly(group, resident, with_inputs)):
        cell.reader.check_method(group, cell.fitting_method())
    if cell.each_step:
        # Before the equations of synapses, as on the fused loop.
        group.run_regularly(cell.each_step, when="groups", order=1, name=f"{name}_each_step")
    _integrate_guests(cell, group, resident)
    return group


def _integrate_guests(cell: Cell, group: b2.NeuronGroup, resident: bool = True) -> None:
    for number, (reader, equations) in enumerate(cell.apart):
        # The cell's subexpressions are known to the group, and keep their values for the step.
        otherwise = ["euler", "heun"] if equations.is_stochastic else "rk4"
        propagator = f"propagator_traces{number}"
        code = short_step(group, equations, reader, None, otherwise, propagator, resident)
        name = f"engine_{group.name}_traces{number}"
        group.run_regularly(code, when="groups", order=-1, name=name).check_units = False


class PoissonSpikes(internals.CodeRunner):
    """Make cells fire as under ``rand() < rate*dt``, at a cost per spike, not per cell.

    Parameters
    ----------
    pools
        A group with the variable ``rate``. Its k-th element sets the rate of the k-th equal share
        of `cells`. It gains ``emitted``, the number of spikes so far; executing
        ``<pools>_restart`` zeroes that and draws new waiting times.
    cells
        The group that spikes. Its reset and its synapses see the spikes like any others.
    adds_to_spikes
        Keep the spikes that the cells fire by themselves. The others come even to a cell that
        is refractory.
    """

    def __init__(self, pools: b2.NeuronGroup, cells: b2.NeuronGroup, adds_to_spikes: bool) -> None:
        for name in ("wait", "engine_chance"):
            pools.variables.add_array(name, size=len(pools))
        pools.variables.add_array("emitted", size=1, dtype=np.int64, scalar=True)
        restart = "emitted = 0\nwait = -log(1 - 0.999999*rand())"
        pools.run_regularly(restart, when="demand", name=f"{pools.name}_restart")
        self.variables = internals.Variables(self)
        self.variables.add_auxiliary_variable("_chance")
        super().__init__(
            pools,
            "poisson",
            code=f"_chance = rate*{float(cells.clock.dt_)!r}",
            clock=cells.clock,
            when="after_thresholds",
            name=f"{pools.name}_poisson",
            check_units=False,
            template_kwds={
                "events": internals.spike_list(cells),
                "adds_to_spikes": adds_to_spikes,
                "cells": cells.variables,
            },
        )
