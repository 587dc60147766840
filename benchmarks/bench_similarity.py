"""One learning step of a trained Hebbian/anti-Hebbian network, against plain Brian2 and NumPy.

All three start from the same weights and see the same stimuli. The noise is drawn but scaled by
zero, so that its cost counts and their rates can be compared.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.timing import cpu_seconds
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.similarity_matching.model.learner import Learner
from tests.families.similarity_matching import oracle

TRAINING, TIMED_STEPS, COMPARED_STEPS = 1000, 2000, 40


def plain_brian2(W, M, theta, stimuli, values, h, ticks):
    """Stock cpp_standalone, with both inputs as summed variables at every step of relaxation."""
    import brian2 as b2

    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = []
    b2.BrianLogger.log_level_error()
    b2.defaultclock.dt = b2.ms
    slow = {"clock": b2.Clock(ticks * b2.ms, name="slow"), "when": "start"}
    names = {key: values[key] for key in ("eta", "alpha_squared", "beta_1", "beta_2")}
    names |= {"tau": b2.ms / h, "shown": b2.TimedArray(stimuli, ticks * b2.ms)}
    inputs = b2.NeuronGroup(W.shape[1], "x : 1")
    equations = """
    du/dt = (-u + I_ff - theta - I_lat) / tau : 1
    y : 1
    I_ff : 1
    I_lat : 1
    M_self : 1
    theta : 1
    sigma : 1 (shared)
    """
    cells = b2.NeuronGroup(len(W), equations, method="euler")
    cells.run_regularly("y = clip((u - beta_1) / (beta_2 + M_self), 0, inf)", when="end")
    cells.M_self, cells.theta = np.diag(M), theta
    forward = b2.Synapses(inputs, cells, "w : 1\nI_ff_post = w * x_pre : 1 (summed)")
    lateral = b2.Synapses(cells, cells, "w : 1\nI_lat_post = w * y_pre : 1 (summed)")
    for synapses, matrix, kept in (
        (forward, W, np.ones(W.shape)),
        (lateral, M, 1 - np.eye(len(M))),
    ):
        pre, post = np.nonzero(kept.T)
        synapses.connect(i=pre, j=post)
        synapses.w = matrix[post, pre]
    rate, noise = "eta * int(t > 0*ms)", "sigma_post * sqrt(eta) * randn()"
    forward.run_regularly(f"w += {rate} * (y_post * x_pre - w) + {noise}", order=1, **slow)
    lateral.run_regularly(
        f"w = clip(w + {rate} * (y_post * y_pre - w) + {noise}, 0, inf)", order=1, **slow
    )
    own = f"M_self += {rate} * (y * y - M_self)\ntheta += {rate} * (alpha_squared * y - theta)"
    cells.run_regularly(f"{own}\nu = 0\ny = 0", order=2, name="rest", **slow)
    inputs.run_regularly("x = shown(t, i)", order=2, **slow)
    b2.Network(inputs, cells, forward, lateral).run(len(stimuli) * ticks * b2.ms, namespace=names)
    with tempfile.TemporaryDirectory() as folder:
        b2.device.build(folder, run=False)
        seconds, _ = cpu_seconds(lambda: b2.device.run(folder, with_output=False))
        return seconds / len(stimuli), np.array(cells.y[:])


def numpy_reference(W, M, theta, stimuli, values, h, ticks):
    rng, alpha = np.random.default_rng(0), np.sqrt(values["alpha_squared"])
    b = theta / (alpha or 1)
    for x in stimuli:
        y = oracle.relax(W, M, b, x, h, ticks, alpha, values["beta_1"], values["beta_2"])
        W, M, b = oracle.learn(W, M, b, x, y, values["eta"], alpha)
        W, M = (
            W + 0 * rng.standard_normal(W.shape),
            np.maximum(M + 0 * rng.standard_normal(M.shape), 0),
        )
    return y


def compare(protocol, target):
    study, rng = make_plan(protocol).study, np.random.default_rng(0)
    model, reduced, whole = study.model, study.environment, study.build_environment()
    rows = rng.integers(len(whole.stimuli), size=COMPARED_STEPS)
    with Learner(model, reduced.inputs) as learner:
        learner.start(rng, reduced.length)
        learner.learn(reduced.draw(TRAINING, rng), judged=False)
        trained, theta = learner.weights, learner.thresholds
        learner.start(rng, reduced.length, model.changed(sigma=0))
        learner.weights, learner.thresholds = trained, theta
        learner.learn(reduced.stimuli[rows[:-1]])
        ours = learner.respond(reduced.stimuli[rows[-1:]])[0]

    def learn():
        with Learner(model, reduced.inputs) as learner:
            learner.start(rng, reduced.length)
            learner.weights, learner.thresholds = trained, theta
            learner.learn(reduced.draw(TIMED_STEPS, rng))

    step = cpu_seconds(learn)[0] / TIMED_STEPS
    # The same weights in the original basis of the inputs, which the references use.
    W = trained.feedforward @ np.linalg.lstsq(reduced.stimuli, whole.stimuli, rcond=None)[0]
    values = model.cell.values | model.learning.values
    state = (W, trained.lateral.astype(float), theta.astype(float), whole.stimuli[rows])
    arguments = (*state, values, model.dt / values["tau"], model.ticks)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        references = {"plain Brian2": pool.submit(plain_brian2, *arguments).result()}
    seconds, rates = cpu_seconds(lambda: numpy_reference(*arguments))
    references["NumPy"] = seconds / COMPARED_STEPS, rates

    print(f"{protocol}: {1e3 * step:.2f} CPU-ms a step, {reduced.inputs} of {whole.inputs} inputs")
    errors = []
    for name, (cost, rates) in references.items():
        errors.append(np.linalg.norm(rates - ours) / np.linalg.norm(ours))
        aim = f" (target {target})" * (name != "NumPy")
        print(
            f"  {name}: {1e3 * cost:.2f} ms, {cost / step:.1f} times as much{aim}; "
            f"last rates differ by {errors[-1]:.2%}"
        )
    return all(error < 0.02 for error in errors)


if __name__ == "__main__":
    agreed = [compare("ring", 4), compare("arena", 10)]
    sys.exit(0 if all(agreed) else "The rates disagree.")
