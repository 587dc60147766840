"""The multi-ring network, its correction and its solvers, against exact values and oracles."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import piriform_drift as drift
from piriform_drift.families.attractor.metrics import first_crossing
from piriform_drift.families.attractor.model import probes, schemes
from piriform_drift.families.attractor.model.bump_trials import run_bump_trials
from piriform_drift.families.attractor.model.bumps import find_bump, population_phase, ring_offset
from piriform_drift.families.attractor.model.correction import flatten
from piriform_drift.families.attractor.model.descent import solver_for
from piriform_drift.families.attractor.model.dynamics import Dynamics
from piriform_drift.families.attractor.model.rings import Rings, energy, idealized_bump, rate_of

FULL, SMALL = "multi-ring", "multi-ring-small"


def model_of(name, **changes):
    settings = {f"model.{key.replace('__', '.')}": value for key, value in changes.items()}
    return drift.show("attractor", model=name, settings=settings).model


@cache
def bump_of(name):
    with Dynamics(model_of(name)) as dynamics:
        return idealized_bump(model_of(name), dynamics)


def rings_of(name, maps):
    return Rings.draw(model_of(name), bump_of(name), maps, np.random.default_rng(0))


def idealized_energies(rings, weights):
    return energy(rings.rates(rings.states), weights, rings.drive)


def euler(currents, weights, drive, steps, dt=0.2e-3, tau=15e-3):
    for _ in range(steps):
        active = currents > 0
        inputs = np.sqrt(currents[active]) @ weights.T[active]
        currents = currents + dt / tau * (drive + inputs - currents)
    return currents


@pytest.fixture(scope="module")
def two_maps():
    """The small network with two maps, its levers, and its constrained minima."""
    rings, model = rings_of(SMALL, 2), model_of(SMALL)
    minima = schemes.constrained_minima(rings, rings.weights, model)
    return rings, rings.levers(rings.states, model.reach), minima


@pytest.mark.parametrize(
    ("name", "peak", "mean", "active", "bump_energy", "score", "maps", "drive"),
    [
        (FULL, 11.5858, 0.84213, 59, -10618.086, 35.954, 10, 768.024),
        (SMALL, 10.7262, 0.76709, 19, -2864.779, 11.771, 2, 87.421),
    ],
)
def test_the_idealized_bump(name, peak, mean, active, bump_energy, score, maps, drive):
    rings, profile = rings_of(name, 1), rate_of(bump_of(name))
    assert (profile.max(), profile.mean()) == pytest.approx((peak, mean), abs=1e-4)
    assert np.count_nonzero(profile) == active
    assert idealized_energies(rings, rings.weights) == pytest.approx(bump_energy, abs=1e-3)
    found = find_bump(rings.rates(np.array(7)), rings.places, profile)
    assert tuple(found) == pytest.approx((score, 0, 7), abs=1e-3)
    assert rings_of(name, maps).drive == pytest.approx(drive, abs=1e-3)


def test_the_published_kernel():
    profile = rate_of(bump_of(FULL))
    assert np.count_nonzero(profile > profile.max() / 2) == 47
    assert rings_of(FULL, 1).weights.sum(axis=1) == pytest.approx(-100.0138, abs=1e-3)


@pytest.mark.parametrize("name", [FULL, SMALL])
def test_one_map_is_flat_and_its_bumps_stay(name):
    rings = rings_of(name, 1)
    plan = drift.show("attractor", model=name, settings={"trials.starts_per_map": 3})
    assert idealized_energies(rings, rings.weights).std() < 1e-9
    with Dynamics(plan.model) as dynamics:
        trials = run_bump_trials(dynamics, rings, rings.weights, plan.model, plan.protocol.trials)
    assert trials["shift"].shape == (3, 12)
    assert not trials["shift"].any()


@pytest.mark.parametrize(
    ("maps", "roughness", "change"),
    [(2, 367.855, 0.004375), (4, 849.912, 0.013898), (10, 1339.180, 0.048544)],
)
def test_the_idealized_scheme_flattens_exactly(maps, roughness, change):
    rings = rings_of(FULL, maps)
    weights = schemes.idealized_scheme(rings)
    assert idealized_energies(rings, rings.weights).std() == pytest.approx(roughness, abs=0.01)
    assert np.abs(weights - rings.weights).mean() == pytest.approx(change, abs=1e-6)
    assert idealized_energies(rings, weights).std() < 1e-6
    assert np.array_equal(weights, weights.T)
    assert not weights.diagonal().any()


def test_the_correction_is_the_least_squares_solution():
    rng, cells = np.random.default_rng(0), 60
    profile = np.maximum(10 - np.minimum(np.arange(cells), cells - np.arange(cells)) ** 2 / 3, 0)
    orders = [rng.permutation(cells) for _ in range(4)]
    rates = np.array([np.roll(profile, k)[order] for order in orders for k in range(cells)])
    energies = rng.normal(0, 100, len(rates))
    i, j = np.triu_indices(cells, 1)
    system = -rates[:, i] * rates[:, j]
    expected = np.linalg.lstsq(system[1:] - system[0], energies[0] - energies[1:], rcond=None)[0]
    assert flatten(rates, energies)[i, j] == pytest.approx(expected, abs=1e-9)


def test_a_failed_factorisation_is_explained():
    # One active cell gives no pair whose weight could change the energy.
    with pytest.raises(drift.RunError, match=r"Cholesky.*model\.correction\.ridge"):
        flatten(np.eye(5), np.arange(5.0))


def test_constrained_minima_are_centred_stationary_and_lower(two_maps):
    rings, levers, minima = two_maps
    assert np.abs((levers * minima).sum(axis=1) / minima.sum(axis=1)).max() < 1e-8
    currents = solver_for(rings.weights, rings.drive, model_of(SMALL).descent).currents
    for rates, lever, found in zip(minima, levers, currents(minima, levers), strict=True):
        free, active = rings.drive + rings.weights @ rates, rates > 0
        (force,) = np.linalg.lstsq(lever[active, None], (free - rates**2)[active], rcond=None)[0]
        assert np.abs(rates**2 - np.maximum(free - force * lever, 0)).max() < 1e-3
        assert np.abs(found - (free - force * lever)).max() < 1e-3
    lowered = energy(minima, rings.weights, rings.drive)
    assert (lowered < idealized_energies(rings, rings.weights)).all()


def test_a_minimum_feels_only_the_direct_effect_of_a_weight_change(two_maps):
    rings, _, start = two_maps
    model = model_of(SMALL, descent__tolerance="1e-9 Hz")
    change = np.triu(np.random.default_rng(1).normal(0, 1e-5, rings.weights.shape), 1)
    change += change.T
    old = schemes.constrained_minima(rings, rings.weights, model, start)
    new = schemes.constrained_minima(rings, rings.weights + change, model, old)
    actual = energy(new, rings.weights + change, rings.drive)
    actual -= energy(old, rings.weights, rings.drive)
    expected = -np.einsum("si,ij,sj->s", old, change, old) / 2
    assert np.abs(actual - expected).max() < 1e-3 * np.abs(expected).max()


def test_the_papers_descent_lowers_the_energy_but_recruits_no_cell(two_maps):
    rings, levers, minima = two_maps
    states = rings.spread(40)
    start, levers = rings.rates(states), levers[states]
    settings = model_of(SMALL, descent__solver="gradient").descent
    found = solver_for(rings.weights, rings.drive, settings).minimise(start, levers)
    first, reached, least = (
        energy(rates, rings.weights, rings.drive) for rates in (start, found, minima[states])
    )
    assert (reached < first).all()
    assert reached.mean() > least.mean()
    assert not found[start == 0].any()
    assert minima[states][start == 0].any()
    assert np.abs((levers * found).sum(axis=1) / found.sum(axis=1)).max() < 0.1


def test_a_step_of_the_papers_descent_follows_numerical_gradients(two_maps):
    rings, levers, _ = two_maps
    currents, lever = rings.currents(np.array(3)), levers[3]

    def gradient(function):
        nudges = 1e-4 * np.eye(rings.size)
        return np.array([function(currents + e) - function(currents - e) for e in nudges]) / 2e-4

    def lyapunov(currents):
        r = np.sqrt(currents.clip(0))
        return np.sum(r**3) / 3 - rings.drive * r.sum() - r @ rings.weights @ r / 2

    downhill = -gradient(lyapunov)
    across = gradient(lambda currents: np.average(lever, weights=np.sqrt(currents.clip(0))))
    expected = 0.1 * (downhill - across * (downhill @ across) / (across @ across))
    solver = solver_for(
        rings.weights, rings.drive, model_of(SMALL, descent__solver="gradient").descent
    )
    before, after = solver.trace(rings.rates(np.array([3])), lever[None], 1)[:, 0]
    assert after**2 - before**2 == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("solver", ["proximal", "gradient"])
def test_a_solver_that_runs_out_of_steps_says_so(two_maps, solver):
    rings, _, _ = two_maps
    model = model_of(SMALL, descent__solver=solver, descent__most_steps=3)
    with pytest.raises(drift.RunError, match=f"{solver} solver did not converge in 3 steps"):
        schemes.constrained_minima(rings, rings.weights, model)


def test_only_a_minimum_has_the_energy_rise_to_both_sides(two_maps):
    rings, levers, minima = two_maps

    def rise(rates):
        around = (rings.weights, rings.drive, np.array([-0.05, 0.05]), 5, np.random.default_rng(0))
        return probes.energy_sections(rates, levers[0], *around)[1:]

    assert (rise(minima[0]) > 0).all()
    assert (rise(rings.rates(np.array(0))) < 0).any()


def test_brian2_matches_euler_and_never_raises_the_energy():
    rings = rings_of(FULL, 10)
    start = rings.currents(np.array(1234))
    with Dynamics(model_of(FULL)) as dynamics:
        dynamics.load(rings.weights, rings.drive)
        energies = energy(dynamics.run(start, 1, samples=5000), rings.weights, rings.drive)
        dynamics.run(start, 3)
        final = dynamics.currents
    assert np.diff(energies).max() < 1e-7
    assert energies[-1] < energies[0] - 100
    assert final == pytest.approx(euler(start, rings.weights, rings.drive, 15000), abs=1e-8)


@pytest.mark.parametrize("transmission", ["active", "summed"])
def test_both_forms_follow_the_settings_and_the_direction_of_weights(transmission):
    rings = rings_of(SMALL, 2)
    weights = rings.weights + np.random.default_rng(0).normal(0, 0.1, rings.weights.shape)
    start = rings.currents(np.array(50))
    model = model_of(SMALL, transmission=transmission, dt="0.5 ms", cell__tau="20 ms")
    with Dynamics(model) as dynamics:
        dynamics.load(weights, rings.drive)
        dynamics.run(rings.currents(np.array(300)), 0.01)
        rates = dynamics.run(start, 0.05)[-1]
    expected = euler(start, weights, rings.drive, 100, dt=0.5e-3, tau=20e-3)
    assert rates**2 == pytest.approx(expected.clip(0), abs=1e-8)


@given(st.integers(12, 40), st.integers(0, 2), st.integers(0, 11), st.floats(0.01, 100))
def test_a_planted_bump_is_found_whatever_its_height(cells, ring, place, height):
    places = np.array([np.random.default_rng(k).permutation(cells) for k in range(3)])
    profile = np.zeros(cells)
    profile[[-2, -1, 0, 1, 2]] = 1, 3, 4, 3, 1
    rates = height * np.roll(profile, place)[places[ring]]
    assert tuple(find_bump(rates, places, profile)) == pytest.approx((36 / 16, ring, place))
    phase = population_phase(rates, places[ring])
    assert ring_offset(phase, place, cells) == pytest.approx(0, abs=1e-9)


def test_a_silent_network_has_no_bump():
    ring = np.arange(10)
    assert np.isnan(find_bump(np.zeros(10), ring[None], np.ones(10))).all()
    assert np.isnan(population_phase(np.zeros(10), ring))


@pytest.mark.parametrize("values", [[], [0, 0.5], [2, 0, 3]])
def test_a_level_that_is_not_crossed_from_below_has_no_time(values):
    assert np.isnan(first_crossing(np.arange(len(values)), np.array(values), 1))
