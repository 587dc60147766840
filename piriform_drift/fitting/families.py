"""Find the study that simulates a model for a fit, or say that its family has none."""

from functools import cache

from piriform_drift.definitions import plugins
from piriform_drift.definitions.loading import last_value
from piriform_drift.definitions.overrides import plain_value
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.tree import grow, lineage
from piriform_drift.errors import InputError
from piriform_drift.experiment.fit_support import FitSupport
from piriform_drift.experiment.plan import DEFAULT_PROTOCOL, Reference, make_plan
from piriform_drift.experiment.study import Study, find_study, own_studies


@cache
def _default_study() -> type[Study]:
    return type(make_plan(DEFAULT_PROTOCOL).study)


def default_support() -> type[FitSupport]:
    support = _default_study().fit_support
    assert support
    return support


def support_for(name: str, model: Reference) -> type[FitSupport]:
    """Return how the `model` called `name` is simulated. If it names no family, the default."""
    layers = lineage(grow(plain_value(model), Origin("model")), "models")
    family = last_value(layers, "family")
    if family in (None, _default_study().family):
        return default_support()
    able = {}
    for study in map(find_study, [*own_studies(), *plugins.studies()]):
        if study.fit_support:
            able[study.family] = study.fit_support
    if not isinstance(family, str) or family not in able:
        raise InputError(
            f"{name} is a model of the family '{family}', and only models of the family "
            f"{' or '.join(map(repr, able))} can be fitted to recordings."
        )
    return able[family]
