"""The fit at full size, on fresh simulations with a known mechanism, and on two real mice."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import xarray as xr

import piriform_drift as drift
from docs.place_cells import report_of
from piriform_drift.fitting import preparation
from piriform_drift.fitting.candidates import make_candidates
from piriform_drift.fitting.grid import spread_points
from piriform_drift.fitting.ranking import ModelRanking
from piriform_drift.fitting.recording import observe
from tests import test_docs_fitting as tutorial
from tests.verify import fresh_animals as fresh
from tests.verify import kept
from tests.verify.fresh_animals import DAY, RANGES, RECORDINGS, UNITS

pytestmark = pytest.mark.verify

CASES = kept.ROOT / "tests" / "data" / "fits"
FIXED, UNKNOWN = EITHER = "fixed", "unknown"
NOISE = {"within_day": 0.5}
#: For each row: its animals, how they are spoiled, and the assumptions that suit it.
ROWS = {
    "As simulated": ("main", {}, EITHER),
    "Offsets and scales": ("main", {"uneven": True}, EITHER),
    "Noise": ("main", NOISE, EITHER),
    "Noise, 10% mismatched": ("main", NOISE | {"mismatched": 0.1}, EITHER),
    "A state for each day": ("main", {"state": 0.3}, EITHER),
    "Brightness new each day": ("main", {"memory": 0}, (UNKNOWN,)),
    "Brightness wanders": ("main", {"memory": 0.8}, (UNKNOWN,)),
    "Offsets, scales, wandering, noise, 5% mismatched": (
        "main",
        NOISE | {"uneven": True, "memory": 0.8, "mismatched": 0.05},
        (UNKNOWN,),
    ),
    "No baselines": ("main", {"baseline": False}, EITHER),
    "Days 0, 1, 3, 10 and 100": ("calendar", {}, EITHER),
    "Four other networks": ("networks", {}, EITHER),
}
CLEAN, UNEVEN, NOISY, MISMATCHED, _, _, WANDERING, _, _, CALENDAR, NETWORKS = ROWS
CONDITIONS = CLEAN, NOISY, MISMATCHED
SUITED = [(row, brightness) for row, (*_, suited) in ROWS.items() for brightness in suited]
#: What the two ranges of each model stand for.
PARAMETERS = ("timescale", "size")
# Thousands of fits are made, so each sums over fewer points than `fit` does.
POINTS = spread_points(1024, 2) + 0.5 / 1024


def cases(*axes, misses=None):
    """Return every combination. Those in `misses` are known to fail, for the reason given."""

    def marked(*parts):
        case = tuple(x for part in parts for x in (part if isinstance(part, tuple) else [part]))
        reason = (misses or {}).get(case)
        marks = pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)
        return pytest.param(*case, marks=marks if reason else ())

    return [marked(*parts) for parts in product(*axes)]


def store():
    """Return the folder of the emulators' simulations, whose names depend on their source."""
    return kept.folder("fitting/simulations")


_PREDICTIONS = {}


def compared(data, brightness=FIXED):
    """Weigh the default models as `fit` does."""
    observed = observe(data, brightness)
    design = observed.design
    if (key := (*design.days, design.has_baseline, brightness)) not in _PREDICTIONS:
        with preparation.simulator_for(design, 0, store(), None, None, None, False) as simulator:
            models, used, _ = preparation.simulate_and_emulate(
                simulator,
                make_candidates(None, None, None),
                None,
                design,
                observed.statistics.known,
            )
        assert used[: 2 + 2 * design.has_baseline].all()
        _PREDICTIONS[key] = {each.name: each.predict(POINTS) for each in models}
    lags = design.intervals.typical
    return ModelRanking.of(observed.statistics, _PREDICTIONS[key], brightness, lags)


def recordings(row, model, change=lambda animal, rng: animal):
    which, spoiled, _ = ROWS[row]
    rng = np.random.default_rng([list(ROWS).index(row), [*RANGES, "frozen"].index(model)])
    for animal, truth in fresh.animals(model, which):
        for part in range(RECORDINGS):
            yield fresh.recording(change(animal, rng), part, rng, **spoiled), truth


@cache
def outcomes(row, brightness, model):
    """Return an array of each measure over the recordings of a true model, or of "frozen"."""
    rows = [scored(compared(x, brightness), model, truth) for x, truth in recordings(row, model)]
    return {key: np.array([each[key] for each in rows]) for key in rows[0]}


def scored(fit, model, truth):
    found = {
        "verdict": fit.verdict,
        "supported": fit.supported == model,
        "wrong": fit.supported not in (model, None),
        "ruled out": fit.rules_out_frozen if model == "frozen" else model in fit.ruled_out,
        "rival ruled out": bool(set(fit.ruled_out) - {model}),
    }
    if model == "frozen":
        return found
    least, most = np.log(list(RANGES[model].values())).T
    positions = np.transpose([fit.posteriors[model].interval(k) for k in (0, 1)])
    low, median, high = np.exp(least + positions * (most - least))
    return found | {
        "leads": fit.ranking[0] == model,
        "covered": (low <= truth) & (truth <= high),
        "log error": abs(np.log(median / truth)),
        "log width": np.log(high / low),
    }


def share(measure, row, brightness, *models):
    return np.mean([outcomes(row, brightness, each)[measure] for each in models or RANGES])


def test_the_truths_fill_the_ranges_that_the_files_declare():
    for candidate in make_candidates(None, None, None):
        declared = {each.key: (each.low, each.high) for each in candidate.ranges}
        assert list(declared) == list(RANGES[candidate.name])
        assert np.allclose([*declared.values()], [*RANGES[candidate.name].values()])


_LIKE_TURNOVER = (
    "{} of 64 recordings support turnover. In two of the networks the baselines change a third as "
    "much as in the model, which is what turnover gives there."
)
WRONG = {
    (NETWORKS, FIXED, "piriform"): _LIKE_TURNOVER.format(8),
    (NETWORKS, UNKNOWN, "piriform"): _LIKE_TURNOVER.format(6),
}


@pytest.mark.parametrize(("row", "brightness", "model"), cases(SUITED, RANGES, misses=WRONG))
def test_a_wrong_model_is_seldom_supported(row, brightness, model):
    assert share("wrong", row, brightness, model) <= 0.08


@pytest.mark.parametrize(("row", "brightness", "model"), cases(SUITED, RANGES))
def test_the_true_model_is_seldom_ruled_out(row, brightness, model):
    assert share("ruled out", row, brightness, model) <= 0.05


_FAINT_WEIGHTS = "49 of 80 do. In most of the others the weights lead, but not by 0.9."
WEAK = {(row, "piriform"): _FAINT_WEIGHTS for row in (CLEAN, UNEVEN)}


@pytest.mark.parametrize(("row", "model"), cases([CLEAN, UNEVEN], RANGES, misses=WEAK))
def test_most_clean_recordings_support_the_true_model(row, model):
    assert share("supported", row, FIXED, model) >= 0.65


def test_most_clean_recordings_of_all_models_together_do():
    assert share("supported", CLEAN, FIXED) >= 0.65


@pytest.mark.parametrize(("row", "brightness"), [e for e in SUITED if ROWS[e[0]][0] == "main"])
def test_a_frozen_code_is_kept_and_gives_no_mechanism(row, brightness):
    assert share("wrong", row, brightness, "frozen") <= 0.08
    assert share("ruled out", row, brightness, "frozen") <= 0.05


def test_without_the_allowance_for_it_wandering_brightness_fools_the_fit():
    assert share("wrong", WANDERING, FIXED, "piriform", "piriform-turnover") > 0.08
    assert share("wrong", WANDERING, FIXED, "frozen") > 0.08


@pytest.mark.parametrize("model", RANGES)
def test_the_right_mechanism_leads_with_379_units(model):
    assert share("leads", CLEAN, FIXED, model) >= 0.9


NARROW = {
    case: f"They cover {percent}%."
    for case, percent in {
        (CLEAN, "piriform-excitability", "size"): 82,
        (NOISY, "piriform-turnover", "size"): 81,
        (NOISY, "piriform-excitability", "size"): 79,
        (MISMATCHED, "piriform", "timescale"): 74,
        (MISMATCHED, "piriform", "size"): 75,
        (MISMATCHED, "piriform-turnover", "timescale"): 82,
        (MISMATCHED, "piriform-turnover", "size"): 81,
        (CALENDAR, "piriform-excitability", "size"): 81,
    }.items()
}


@pytest.mark.parametrize(
    ("row", "model", "parameter"),
    cases([*CONDITIONS, CALENDAR], RANGES, PARAMETERS, misses=NARROW),
)
def test_the_intervals_cover(row, model, parameter):
    assert outcomes(row, FIXED, model)["covered"][:, PARAMETERS.index(parameter)].mean() >= 0.85


@pytest.mark.parametrize(("row", "model"), cases([NOISY, MISMATCHED], RANGES))
def test_spoiled_recordings_give_wider_intervals(row, model):
    spoiled, clean = (outcomes(each, FIXED, model)["log width"] for each in (row, CLEAN))
    assert (np.median(spoiled, axis=0) > np.median(clean, axis=0)).all()


FAINT = {(MISMATCHED,): "1 of 24 does. The others cannot tell the step from fast drift."}


@pytest.mark.parametrize(("row",), cases(CONDITIONS, misses=FAINT))
def test_a_frozen_code_gives_no_drift(row):
    assert np.mean(outcomes(row, FIXED, "frozen")["verdict"] == "no drift") >= 0.9


#: Changes to a frozen animal that no model can give.
IMPOSSIBLE = {
    "The code alternates between two states": lambda animal, rng: fresh.reordered(
        animal, "unit", ([np.arange(1000), fresh.half_mixed_up(rng)] * 3)[:5]
    ),
    "Tuning is new each day, but rates stay": lambda animal, rng: fresh.reordered(
        animal, "stimulus", [np.roll(np.arange(8), day) for day in range(5)]
    ),
    # The fastest drift of `piriform` gives these same correlations, of about 0.25.
    "Half of the cells are mismatched each day": lambda animal, rng: fresh.reordered(
        animal, "unit", [fresh.half_mixed_up(rng) for _ in range(5)]
    ),
}


@pytest.mark.parametrize(("name", "row"), cases(IMPOSSIBLE, CONDITIONS))
def test_data_that_no_model_can_give_support_none(name, row):
    verdicts = {compared(x).verdict for x, _ in recordings(row, "frozen", IMPOSSIBLE[name])}
    assert verdicts <= {"none fits", "cannot tell"}


def test_clean_data_that_are_neither_drift_nor_a_step_are_rejected():
    alternating = IMPOSSIBLE["The code alternates between two states"]
    verdicts = [compared(x).verdict for x, _ in recordings(CLEAN, "frozen", alternating)]
    # Where one cell dominates a recording, its errors are too wide to reject anything.
    assert verdicts.count("none fits") >= 0.9 * len(verdicts)


def fit(*sources, **options):
    return drift.fit(*sources, store=store(), progress=False, **options)


def test_six_animals_of_the_papers_model_give_its_parameters():
    """Schoonover et al. (2021) followed about 63 cells in each of six mice."""
    six = [fresh.simulated("paper", "piriform", {}, k).isel(unit=slice(63)) for k in range(6)]
    found = fit(xr.concat(six, "animal"), brightness=FIXED)
    assert found.supported == "piriform"
    omega, sigma = 5e-7, 4.5e-4
    truths = 1 / omega, np.sqrt(sigma**2 / (2 * omega - sigma**2))
    for truth, each in zip(truths, found.models["piriform"].estimates, strict=True):
        assert each.low < truth < each.high
    assert all(model.emulator_agrees for model in found.models.values())


@pytest.mark.parametrize("brightness", EITHER)
def test_an_offset_in_each_cell_does_not_turn_drifting_weights_into_turnover(brightness):
    found = fit(CASES / "offsets.npz", brightness=brightness, checks=0)
    assert found.supported in ("piriform", None) and "piriform" not in found.ruled_out


def test_wandering_brightness_is_not_taken_for_excitability():
    found = fit(CASES / "brightness.npz", checks=0)
    assert found.verdict in ("no drift", "cannot tell") and not found.comparison.rules_out_frozen


@cache
def planned(days, units, trial_correlation, brightness=FIXED):
    options = {"brightness": brightness, "store": store(), "progress": False}
    return drift.power(days, units, 7, trial_correlation, **options)


@pytest.mark.parametrize(
    ("row", "brightness"), [(CLEAN, FIXED), (CLEAN, UNKNOWN), (NOISY, FIXED), (CALENDAR, FIXED)]
)
def test_the_plan_of_an_experiment_foretells_the_verdicts_on_fresh_animals(row, brightness):
    designs = [observe(x).design for x, _ in recordings(row, "piriform-turnover")]
    noise = np.median([each.trial_correlation for each in designs])
    _, supported, _ = planned(tuple(designs[0].days), UNITS, noise, brightness).recovery.rates()
    # Two standard errors of the difference, with 144 and 120 animals.
    assert supported == pytest.approx(share("supported", row, brightness), abs=0.12)


@pytest.mark.parametrize("mouse", ["C16_M4", "C7_M4"])
@pytest.mark.parametrize("brightness", EITHER)
def test_a_real_mouse_gives_one_answer_however_its_cells_are_scaled(
    mouse, brightness, public_data, tmp_path
):
    data = report_of(public_data / "sheintuch_2020", tmp_path).responses.sel(animal=[mouse])
    response, rng = data["response"], np.random.default_rng(0)
    sd = response.std([each for each in response.dims if each != "unit"])
    rescaled = data.assign(response=response / sd.where(sd > 0, 1) + rng.normal(size=sd.size))
    first, second = (fit(each, brightness=brightness, checks=0) for each in (data, rescaled))
    assert first.comparison.probabilities == pytest.approx(
        second.comparison.probabilities, abs=1e-3
    )
    assert (first.verdict, first.ruled_out) == (second.verdict, second.ruled_out)


@cache
def example():
    """The tutorial's fit, at full size."""
    # The steps go through the command line, which can reach any code and any preset.
    steps = list(tutorial.blocks(tutorial.PAGE))[:2]
    source = kept.checkout().of_files("piriform_drift/", "models/", "protocols/")
    folder = kept.folder("fitting/tutorial", steps, source)
    tutorial.follow(steps, folder, lambda arguments: [*arguments, "--no-figures"])
    return fit(folder / "recording.csv", brightness=FIXED)


def plates():
    """The figures of the page on fitting, for the gallery."""
    return [*example().plates(), *planned((0, 8, 16, 24, 32), 150, 0.25).plates()]


def test_the_tutorial_finds_turnover_and_its_lifetime():
    assert example().supported == "piriform-turnover"
    lifetime = example().models["piriform-turnover"].estimates[0]
    assert lifetime.low < 45 * DAY < lifetime.high


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The interval is 0.311 to 0.911. The true share of 1 lies at the edge of its range, "
    "and over 32 days fewer synapses that die sooner look much the same.",
)
def test_the_tutorial_finds_the_share_of_mortal_synapses():
    share = example().models["piriform-turnover"].estimates[1]
    assert share.low <= 1 <= share.high


def test_a_users_rule_combined_with_turnover_is_fitted(tmp_path):
    tutorial.follow(tutorial.blocks(tutorial.PAGE), tmp_path, tutorial.shrunk)
    both = tutorial.summary(tmp_path / "fit-both")["models"]["both"]
    assert len(both["parameters"]) == 4
    assert both["parameters"]["model.turnover.lifetime"]["range"] == [10 * DAY, 200 * DAY]
    fitted = drift.show(tmp_path / "fit-both" / both["file"]).model
    median = both["parameters"]["model.drift.size"]["median"]
    assert fitted.drift.values["size"] == pytest.approx(median, rel=1e-4)
