"""A cortex in plain Brian2, written from the parts' TOML tables. It uses nothing of the package.

Parameters are constants in a namespace, as Brian2's users write them. All names that a part gives
get a prefix of that part, as someone would do who merges three models by hand.
"""

import re

import brian2 as b2
import numpy as np

OF_CELLS = {"v", "I_exc", "I_inh"}
OF_BRIAN2 = {"lastspike", "not_refractory"}


def separated(table, prefix, supplied):
    """Return the table's text with its own names prefixed, and its parameters."""
    text = {key: value for key, value in table.items() if isinstance(value, str)}
    starts = r"(?m)(?:^|;)\s*(?:d(\w+)/dt\s*=|(\w+)\s*(?::|[-+*/%]{0,2}=(?!=)))"
    code = "\n".join(text.get(key, "") for key in text.keys() - {"threshold", "refractory"})
    names = {a or b for a, b in re.findall(starts, code)} | set(table.get("parameters", {}))
    names = {name for name in names - OF_BRIAN2 if name.removesuffix("_post") not in supplied}

    def rename(code):
        def one(word):
            bare = re.sub("_(pre|post)$", "", word[0])
            return prefix + word[0] if {word[0], bare} & names else word[0]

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


def cortex(neurons, synapse, stdp, sizes, projections, mitral_fires, dt):
    """Return the ``Network``.

    `projections` maps source_target to (sources, targets, weights, mean weight, is plastic).
    `mitral_fires` is (step, cell).
    """
    clock = b2.Clock(dt * b2.second)
    synapse, namespace = separated(synapse, "s_", {*OF_CELLS, "J"})
    rule, rule_values = separated(stdp or {}, "p_", {"J"})
    namespace |= rule_values
    traces, jumps = rule.get("traces", ""), rule.get("on_spike", "")
    replay = b2.TimedArray(mitral_fires.astype(float), dt=clock.dt)
    groups = {
        "mitral": b2.NeuronGroup(
            sizes["mitral"],
            traces,
            threshold="replay(t, i) > 0",
            reset=jumps,
            refractory=0 * b2.ms,
            method=("exact", "rk4"),
            namespace=namespace | {"replay": replay},
            clock=clock,
            name="mitral",
        )
    }
    for name, table in neurons.items():
        neuron, values = separated(table, "n_", OF_CELLS)
        equations = b2.Equations("\n".join([neuron["equations"], synapse["equations"], traces]))
        # The package's documented default. Where it solves exactly, rk4 is within 1e-7 of that.
        default = ("euler", "heun") if equations.is_stochastic else "rk4"
        groups[name] = group = b2.NeuronGroup(
            sizes[name],
            equations,
            threshold=neuron["threshold"],
            reset=neuron.get("reset", "") + "\n" + jumps,
            refractory=neuron.get("refractory", "0*ms"),
            method=neuron.get("method", default),
            namespace=namespace | values,
            clock=clock,
            name=name,
        )
        for variable, value in neuron["initial"].items():
            group.state(variable).set_item(slice(None), value, namespace={})
        if "each_step" in neuron:
            group.run_regularly(neuron["each_step"], when="after_groups")

    network = b2.Network(*groups.values())
    for name, (sources, targets, weights, mean, plastic) in projections.items():
        source, target = name.split("_")
        excites = source in ("mitral", "pyramidal")
        on_pre = {"transmit": synapse["on_excitatory" if excites else "on_inhibitory"]}
        on_post = {}
        if plastic:
            on_pre["learn_pre"], on_post["learn_post"] = rule["on_pre"], rule["on_post"]
        synapses = b2.Synapses(
            groups[source],
            groups[target],
            "J : volt\n" + synapse.get("per_synapse", ""),
            on_pre=on_pre,
            on_post=on_post or None,
            # Brian2's exact method divides by zero where two time constants are equal.
            method=("rk4", "euler"),
            namespace=namespace | {"mu": mean * b2.volt},
            clock=clock,
            name=name,
        )
        synapses.transmit.order = -2
        synapses.connect(i=np.asarray(sources), j=np.asarray(targets))
        synapses.J = weights * b2.volt
        network.add(synapses)
    return network
