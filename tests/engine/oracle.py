"""A cortex in plain Brian2, written from the parts' TOML tables. It uses nothing of the package.

Parameters are constants in a namespace, as Brian2's users write them. All names that a part gives
get a prefix of that part, as someone would do who merges three models by hand.
"""

import re
from dataclasses import dataclass

import brian2 as b2
import numpy as np
from brian2.stateupdaters.base import UnsupportedEquationsException

OF_CELLS = {"v", "I_exc", "I_inh"}
OF_BRIAN2 = {"lastspike", "not_refractory"}
SUMMED = re.compile(r"(?m)^(\w+)_(pre|post)( = .*:(.*)\(summed\))$")


@dataclass
class Projection:
    sources: np.ndarray
    targets: np.ndarray
    #: Quantities, like `mean` and `delay`.
    weights: object
    mean: object
    excites: bool
    delay: object
    #: Tables. Projections that have the very same one share its variables in the cells.
    synapse: dict
    stdp: dict | None


def separated(table, prefix, supplied, of_neuron=()):
    """Return the table's text with its own names prefixed, and its parameters."""
    text = {key: value for key, value in table.items() if isinstance(value, str)}
    starts = r"(?m)(?:^|;)\s*(?:d(\w+)/dt\s*=|(\w+)\s*(?::|[-+*/%]{0,2}=(?!=)))"
    code = "\n".join(text.get(key, "") for key in text.keys() - {"threshold", "refractory"})
    names = {a or b for a, b in re.findall(starts, code)} | set(table.get("parameters", {}))
    names = {name for name in names - OF_BRIAN2 if name.removesuffix("_post") not in supplied}

    def rename(code):
        def one(word):
            forms = {word[0], re.sub("_(pre|post)$", "", word[0])}
            if forms & names:
                return prefix + word[0]
            # In a rule, J is the weight even if the neuron has a J of its own.
            is_neurons = forms & set(of_neuron) and word[0] not in supplied
            return f"n_{word[0]}" if is_neurons else word[0]

        code = re.sub(r"\bd(\w+)/dt", r"d @\1/dt", str(code))
        code = re.sub(r"(?<![\w.])(?!d @)[A-Za-z]\w*", one, code).replace("d @", "d")
        return re.sub(r"\bxi\b", f"xi_{prefix}", code)

    renamed = {key: value if key == "method" else rename(value) for key, value in text.items()}
    renamed["initial"] = {rename(k): rename(v) for k, v in table.get("initial", {}).items()}
    values = {
        prefix + name: eval(str(value), vars(b2).copy())
        for name, value in table.get("parameters", {}).items()
    }
    return renamed, values


def cortex(neurons, sizes, projections, mitral_fires, dt, per_cell=None):
    """Return the ``Network``.

    `projections` maps source_target to a `Projection`. `mitral_fires` is (step, cell). `per_cell`
    maps a population to the name of a parameter and its values in SI units.
    """
    clock, namespace = b2.Clock(dt * b2.second), {}
    declared = re.findall(r"(?m)^(?:d(\w+)/dt|(\w+))", neurons["pyramidal"]["equations"])
    of_neuron = {a or b for a, b in declared} - OF_CELLS
    kinds = list({id(each.synapse): each.synapse for each in projections.values()})
    rules = list({id(each.stdp): each.stdp for each in projections.values()})
    texts = {}
    for name, each in projections.items():
        # Of several kinds of synapse, each has currents of its own.
        supplied = {"v", "J"} if len(kinds) > 1 else {*OF_CELLS, "J"}
        synapse, values = separated(each.synapse, f"s{kinds.index(id(each.synapse))}_", supplied)
        rule, more = separated(each.stdp or {}, f"p{rules.index(id(each.stdp))}_", {"J"}, of_neuron)
        texts[name] = synapse, rule
        namespace |= values | more

    replay = b2.TimedArray(mitral_fires.astype(float), dt=clock.dt)
    source = {"equations": "", "threshold": "replay(t, i) > 0"}
    groups = {}
    for name, table in ({"mitral": source} | neurons).items():
        neuron, values = separated(table, "n_", OF_CELLS)
        equations, jumps, initial = of_projections(name, texts)
        if name != "mitral" and len(kinds) > 1:
            equations += total_currents(equations)
        if drifted := (per_cell or {}).get(name):
            unit = b2.get_unit(values.pop(f"n_{drifted[0]}").dim)
            equations += f"\nn_{drifted[0]} : {unit!r} (constant)"
        equations = b2.Equations(f"{neuron['equations']}\n{equations}")
        # The package's documented default. Where it solves exactly, rk4 is within 1e-7 of that.
        default = ("euler", "heun") if equations.is_stochastic else "rk4"
        method = neuron.get("method", default)
        if method == "exact" and len(kinds) > 1:
            method = "rk4"  # Solving that many equations symbolically takes minutes.
        if method not in ("exact", "rk4"):
            method = in_turn(("p\\d+_", "exact"), ("", method))
        groups[name] = group = b2.NeuronGroup(
            sizes[name],
            equations,
            threshold=neuron["threshold"],
            reset=neuron.get("reset", "") + "\n" + jumps,
            refractory=neuron.get("refractory", "0*ms"),
            method=("exact", "rk4") if name == "mitral" else method,
            namespace=namespace | values | {"replay": replay},
            clock=clock,
            name=name,
        )
        if drifted:
            group.variables[f"n_{drifted[0]}"].set_value(drifted[1])
        initialise(group, neuron["initial"] | initial)
        if "each_step" in neuron:
            group.run_regularly(neuron["each_step"], when="groups", order=1)

    network = b2.Network(*groups.values())
    for name, each in projections.items():
        network.add(connect(name, each, *texts[name], groups, namespace))
    return network


def of_projections(population, texts):
    """What synapses and rules add to a population: equations, jumps and initial values."""
    lines, jumps, initial, shares = [], [], {}, {}
    for name, (synapse, rule) in texts.items():
        source, target = name.split("_")
        own = [synapse["equations"]] if population == target else []
        if population in (source, target):
            own.append(rule.get("traces", ""))
            jumps += rule.get("on_spike", "").split("\n")
        lines += "\n".join(own).split("\n")
        initial |= synapse["initial"] | rule["initial"]
        per_synapse = synapse.get("per_synapse", "") + "\n" + rule.get("per_synapse", "")
        for variable, end, _, unit in SUMMED.findall(per_synapse):
            if population == (source if end == "pre" else target):
                shares.setdefault(variable, []).append(f"{variable}_{end}_of_{name}")
                lines.append(f"{shares[variable][-1]} : {unit}")
    lines, jumps = (list(dict.fromkeys(each)) for each in (lines, jumps))
    if population == "mitral":
        # They have no potential, so the traces that follow one stay at zero.
        lines = [re.sub(r"\b(v|n_\w+)\b", "(0*mV)", line) for line in lines]
        initial = {name: value for name, value in initial.items() if value != "v"}
    text = "\n".join(lines)
    for variable, names in shares.items():
        text = re.sub(rf"(?m)^{variable} :", f"{variable} = {' + '.join(names)} :", text)
    present = {k: v for k, v in initial.items() if re.search(rf"(?m)^d?{k}\b", text)}
    return text, "\n".join(jumps), present


def total_currents(equations):
    (unit,) = set(re.findall(r"(?m)^d?s\d_I_\w+\b.*: *(\w+)", equations))
    totals = ""
    for current in ("I_exc", "I_inh"):
        shares = re.findall(rf"(?m)^d?(s\d_{current})\b", equations)
        totals += f"\n{current} = {' + '.join([f'0*{unit}', *shares])} : {unit}"
    return totals


def initialise(group, values):
    for variable, value in values.items():
        group.state(variable).set_item(slice(None), value, namespace={})


def default_method(equations, variables, options=None):
    """Brian2's choice, but its exact solution divides by zero where time constants are equal."""
    try:
        b2.exact(equations, variables)
    except UnsupportedEquationsException:
        return b2.euler(equations, variables)
    return b2.rk4(equations, variables)


def in_turn(*parts):
    """Return a method that gives each part its own. A part is a pattern of names and a method."""

    def method(equations, variables, options=None):
        left, steps = set(equations.diff_eq_names), []
        for pattern, own in parts:
            names = {name for name in left if re.match(pattern, name)}
            left -= names
            # The other parts' variables stay as they are during this part's step.
            kept = [
                e for e in equations.values() if e.varname in names or e.type == "subexpression"
            ]
            if names:
                steps.append(
                    b2.StateUpdateMethod.apply_stateupdater(b2.Equations(kept), variables, own)
                )
        return "\n".join(steps)

    return method


def connect(name, projection, synapse, rule, groups, namespace):
    source, target = name.split("_")
    if projection.stdp:  # A weight below zero transmits nothing.
        floored = f"clip(J, 0*J, inf*{b2.get_unit(projection.mean.dim)!r})"
        texts = ("on_excitatory", "on_inhibitory", "per_synapse")
        synapse = synapse | {key: re.sub(r"\bJ\b", floored, synapse.get(key, "")) for key in texts}
    on_pre = {"transmit": synapse["on_excitatory" if projection.excites else "on_inhibitory"]}
    on_post, delays = {}, {"transmit": projection.delay}
    if projection.stdp:
        on_pre["learn_pre"], on_post["learn_post"] = rule["on_pre"], rule["on_post"]
        later = eval(rule.get("pre_delay", "0*ms"), vars(b2) | namespace)
        delays["learn_pre"] = projection.delay + later
    own = synapse.get("per_synapse", "") + "\n" + rule.get("per_synapse", "")
    equations = SUMMED.sub(rf"\1_\2_of_{name}_\2\3", own)
    if "dJ/dt" not in equations:
        equations += f"\nJ : {b2.get_unit(projection.mean.dim)!r}"
    synapses = b2.Synapses(
        groups[source],
        groups[target],
        equations,
        on_pre=on_pre,
        on_post=on_post or None,
        delay=delays,
        method=in_turn(
            ("s\\d+_", synapse.get("method", default_method)),
            ("", rule.get("method", default_method)),
        ),
        order=2,  # After the cells, as under Brian2's own names.
        namespace=namespace | {"mu": projection.mean},
        clock=groups[target].clock,
        name=name,
    )
    synapses.transmit.order = -2
    synapses.connect(i=np.asarray(projection.sources), j=np.asarray(projection.targets))
    synapses.J = projection.weights
    initial = synapse["initial"] | rule["initial"]
    initialise(synapses, {k: v for k, v in initial.items() if re.search(rf"(?m)^d?{k}\b", own)})
    if "each_step" in rule:
        synapses.run_regularly(rule["each_step"], when="after_groups")
    return synapses
