"""The Brian2 readouts and encoder against NumPy written from the paper's equations."""

import numpy as np
import pytest

from piriform_drift import InputError, RunError
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.self_healing.model import encoder
from piriform_drift.families.self_healing.model.fitting import bumps, poisson_fit, ridge_fit
from piriform_drift.families.self_healing.model.layer import Shape
from piriform_drift.families.self_healing.model.readout import DailyInputs, Training

# The other quick tests of readouts use these sizes too, and so share the binaries.
K, M, L = 24, 8, 64
SMALL = {"model.bins": L, "model.encoder.size": K}
TARGETS = bumps(L, M, 5)


def model_of(protocol, **settings):
    return make_plan(protocol, settings=SMALL | settings).model


def drifting_inputs(scale):
    """Eleven days of (input, bin), smooth and not centred."""
    rng, angles = np.random.default_rng(1), np.outer([1, 2, 3], np.arange(L) * 2 * np.pi / L)
    weights = rng.normal(size=(K, 6)) + 0.05 * rng.normal(size=(11, K, 6)).cumsum(axis=0)
    return scale * (weights @ np.vstack([np.sin(angles), np.cos(angles)]) + 1)


def linear_oracle(rule, days):
    goal = ((TARGETS - TARGETS.mean(0)) / TARGETS.std(0)).T
    x, ridge = days[0], 9e-4 * np.eye(K)
    w = np.linalg.inv(x @ x.T / L + ridge) @ x @ goal.T / L
    r = np.linalg.inv(goal @ goal.T / L + np.eye(M)) @ goal @ goal.T / L
    variance = (w.T @ x).var(1)
    for x in days[1:]:
        if rule.startswith("filter"):
            w = np.linalg.inv(x @ x.T / L + ridge) @ (x @ x.T / L) @ w
        if rule == "filter_gain":
            w = w * np.sqrt(variance / (w.T @ x).var(1))
        for _ in range(5):
            y = w.T @ x
            gamma, predicted = 1 - y.var(1) / variance, r.T @ y
            if rule == "hebbian":
                w = w + 1e-3 * gamma * (x @ y.T - w)
            if rule == "recurrent":
                w = w + 1e-3 * (gamma * (x @ predicted.T - w) + x @ (predicted - y).T)
    return w, w.T @ x


def exponential_oracle(journal, rule, days, forward, recurrent):
    (w, b), (r, c), gain = forward, recurrent, np.ones(M)
    tiny, mean_rate = (1e-6, 0.05 * TARGETS.mean()) if journal else (0, TARGETS.mean())

    def rate(u):
        return np.exp(u.clip(-30, 10))

    def norm(y):
        return mean_rate * (y + tiny) / (y.mean(0) + tiny)

    def respond(x):
        y = fed = rate(gain[:, None] * (w.T @ x) + b[:, None])
        if rule in ("normalised", "recurrent"):
            y = norm(y)
        if rule == "recurrent":
            y = norm(rate(r.T @ y + c[:, None]))
        return y, fed, y if journal else fed

    start = respond(days[0])[2]
    slow_sd = slow_mean = 0
    for x in days[1:]:
        for _ in range(0 if rule == "fixed" else 100 if journal else 50):
            y, fed, sensed = respond(x)
            e_mean, e_sd = start.mean(1) - sensed.mean(1), 1 - sensed.std(1) / start.std(1)
            if rule == "homeostasis":
                gain = gain + (0.01 if journal else 0.1) * e_sd
                b = b + (0.001 if journal else 0.9) * e_mean
            elif journal:
                slow_sd, slow_mean = slow_sd / 2 + e_sd, slow_mean / 2 + e_mean
                w = w + 1e-3 * slow_sd * (x @ y.T / L - w) - 2e-4 / K * w
                b = b + 0.1 * slow_mean
            else:
                if rule != "hebbian":
                    w = w + 0.5 * x @ (y - fed).T / L - w / 3000
                w = w + 0.1 * e_sd * (x @ y.T - w) / L
                b = b + 0.9 * e_mean
    return w, respond(days[-1])[0]


def in_brian(settings, rule, days):
    first, *later = (DailyInputs(x.T, np.arange(L)) for x in days)
    training = Training(settings, Shape(K, M, L), first, TARGETS, 9e-4)
    with training.start(rule) as layer:
        for session in later:
            training.adapt_to(layer, session)
        return training, layer.weights, training.test(layer, later[-1]).T


def centred(days):
    return days - days.mean(axis=2, keepdims=True)


def gap(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("rule", ["fixed", "hebbian", "recurrent", "filter", "filter_gain"])
def test_linear_weights_match_the_oracle(rule):
    days = drifting_inputs(0.15)
    training, weights, output = in_brian(model_of("self-healing-linear").readout, rule, days)
    expected, expected_output = linear_oracle(rule, centred(days))
    assert gap(weights, expected) < 1e-9
    assert gap(output, expected_output) < 1e-9
    assert (gap(weights, training.fit("identity").weights) > 1e-3) == (rule != "fixed")


@pytest.mark.parametrize("rule", ["fixed", "homeostasis", "hebbian", "normalised", "recurrent"])
@pytest.mark.parametrize("protocol", ["self-healing", "self-healing-preprint"])
def test_exponential_weights_match_the_oracle(protocol, rule):
    journal = protocol == "self-healing"
    # The journal's rates are set for the summed variance of 120 inputs, not of 24.
    days = drifting_inputs(3 * 5**0.5 if journal else 0.15)
    training, weights, output = in_brian(model_of(protocol).readout, rule, days)
    fits = training.fit("log"), training.fit("log", recurrent=True)
    expected, expected_output = exponential_oracle(journal, rule, centred(days), *fits)
    assert gap(weights, expected) < 1e-9
    assert gap(output, expected_output) < 1e-9
    assert (gap(weights, fits[0].weights) > 1e-3) == (rule not in ("fixed", "homeostasis"))


def lms_settings(eta):
    changes = {"model.readout.rules.lms.eta": eta, "model.readout.iterations": 2}
    return make_plan("stored-readout", settings=changes).model.readout


def test_lms_learns_after_each_stimulus_and_not_while_tested():
    days = drifting_inputs(1)
    training, weights, output = in_brian(lms_settings(1e-3), "lms", days)
    expected, goal = training.fit("identity").weights, (TARGETS - TARGETS.mean(0)) / TARGETS.std(0)
    for x in np.repeat(centred(days)[1:], 2, axis=0):
        for sample, wanted in zip(x.T, goal, strict=True):
            expected = expected + 1e-3 * np.outer(sample, wanted - sample @ expected)
    assert gap(weights, expected) < 1e-9
    assert gap(output, expected.T @ x) < 1e-9


def test_a_diverging_rate_is_named():
    with pytest.raises(RunError, match=r"readout 'lms' has diverged.*learning rates"):
        in_brian(lms_settings(1), "lms", drifting_inputs(1))


def test_a_mistake_in_a_rule_names_its_line(tmp_path):
    rule = tmp_path / "mine.toml"
    rule.write_text('extends = "linear-fixed"\neach_stimulus = "w += x_pre * y_psot"\n')
    settings = model_of("self-healing-linear", **{"model.readout.rules.fixed": rule}).readout
    with pytest.raises(InputError, match=r"mine.toml, line 2.*Did you mean 'y_post'"):
        in_brian(settings, "fixed", drifting_inputs(1))


@pytest.mark.parametrize("penalty", [1e-2, 1e-6])
def test_the_poisson_fit_is_a_stationary_point(penalty):
    x = drifting_inputs(3)[0].T
    weights, bias = poisson_fit(x, TARGETS, penalty)
    residual = np.exp(x @ weights + bias) - TARGETS
    assert np.abs(x.T @ residual / L + 2 * penalty * weights).max() < 1e-9
    assert np.abs(residual.mean(axis=0)).max() < 1e-9


@pytest.mark.parametrize("samples", [5, L])
def test_the_ridge_fit_is_a_stationary_point_with_few_samples_or_many(samples):
    x, goal = drifting_inputs(1)[0].T[:samples], TARGETS[:samples]
    weights = ridge_fit(x, goal, 0.1).weights
    assert np.abs(x.T @ (x @ weights - goal) / samples + 0.1 * weights).max() < 1e-12


def test_features_have_the_wrapped_gaussian_covariance():
    features, apart = encoder.ring_features(60, 15), np.subtract.outer(range(60), range(60))
    kernel = sum(np.exp(-((apart + 60 * turn) ** 2) / 450) for turn in range(-4, 5))
    assert features @ features.T == pytest.approx(kernel / kernel[0, 0], abs=1e-9)


def test_dynamic_homeostasis_matches_the_oracle():
    with encoder.encoding(model_of("drifting-encoder"), seed=3) as code:
        gain, bias = np.zeros(K), np.full(K, -2.0)
        for sweeps in [500] + [5] * 10:
            if sweeps == 5:
                code.step()
            a = code.activations() - code.activations().mean(axis=0)
            for _ in range(sweeps):
                x = np.exp(gain * a + bias)
                gain = gain + 0.1 * np.maximum(1 - x.var(0) / 25, -10)
                bias = bias + 0.2 * np.maximum(4 - x.mean(0), -40)
            assert gap(code.rates(), np.exp(gain * a + bias)) < 1e-9


def test_set_point_rates_have_their_mean_and_sd():
    with encoder.encoding(model_of("self-healing"), seed=3) as code:
        code.step()
        rates, activations = code.rates(), code.activations()
    assert rates.mean(axis=0) == pytest.approx(4, rel=1e-9)
    assert rates.std(axis=0) == pytest.approx(5, rel=1e-9)
    assert np.corrcoef(np.log(rates[:, 0]), activations[:, 0])[0, 1] == pytest.approx(1)


def test_events_redraw_cells_in_turn_and_span_the_unit_range():
    with encoder.encoding(model_of("self-healing-preprint"), seed=3) as code:
        for event in range(6):
            before = code.rates()
            code.step()
            changed = (code.rates() != before).any(axis=0)
            assert set(changed.nonzero()[0]) == {(5 * event + k) % K for k in range(5)}
    assert np.log(before).min(axis=0) == pytest.approx(-0.5)
    assert np.log(before).max(axis=0) == pytest.approx(0.5)


def test_drift_keeps_the_variance_and_forgets_at_the_stated_rate():
    with encoder.encoding(model_of("self-healing", **{"model.encoder.tau": 4}), seed=3) as code:
        weights = []
        for _ in range(100):
            code.step()
            weights.append(code.layer.weights)
    weights = np.array(weights)
    assert weights.var() == pytest.approx(1, abs=0.03)
    assert np.mean(weights[2:] * weights[:-2]) == pytest.approx(0.5, abs=0.03)
