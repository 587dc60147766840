"""What changes in a piriform experiment, and when: in words, for ``show`` and the report."""

import math

from piriform_drift.between_days.rule import reads_rates
from piriform_drift.errors import counted
from piriform_drift.families.piriform.model.projections import Pathway
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.schedule import Cohort, OdorProtocol
from piriform_drift.reports.sentences import listed

_LABELS = {"ffin": "FFIN", "fbin": "FBIN"}


def label_of(name: str) -> str:
    """Return the name of a population or a projection as the paper writes it.

    >>> label_of("mitral_ffin")
    'mitral → FFIN'
    """
    return " → ".join(_LABELS.get(end, end) for end in name.split("_"))


def active_rules(model: PiriformModel, protocol: OdorProtocol) -> dict[str, list[str]]:
    """Return each projection that can transmit, with the rules that act on it in this protocol."""
    cohorts = schedule.cohorts_of(protocol).values()
    learns = any(s.stdp and s.odors for each in cohorts for s in schedule.sessions(protocol, each))
    rules = {pathway.name: _rules_of(pathway, learns) for pathway in model.pathways()}
    # A rule may make weights of zero grow.
    return {
        p.name: rules[p.name]
        for p in model.pathways()
        if p.probability and (p.weight or rules[p.name])
    }


def _rules_of(pathway: Pathway, learns: bool) -> list[str]:
    acting = {
        "drift": not pathway.drift.frozen,
        "STDP": learns and pathway.stdp,
        "turnover": pathway.turnover,
        "normalisation": pathway.normalisation,
    }
    return [rule for rule, acts in acting.items() if acts]


def interventions_of(protocol: OdorProtocol, cohort: Cohort) -> dict[float, str]:
    """Return in words what changes on each day, up to the last test."""
    by_day: dict[float, dict[str, str]] = {}
    for change in protocol.interventions + cohort.interventions:
        if change.day > protocol.test_days[-1]:
            continue
        # Of two changes to one thing on one day, the later holds, as in the schedule.
        words = by_day.setdefault(change.day, {})
        for name, is_on in (("STDP", change.stdp), ("drift", change.drift)):
            if is_on is not None:
                words[name] = "on" if is_on else "off"
        if change.projection:
            words[label_of(change.projection)] = f"× {change.scale:g}" if change.scale else "cut"
        words |= {key: f"= {value}" for key, value in change.model.items()}
    return {
        day: ", ".join(f"{name} {state}" for name, state in by_day[day].items())
        for day in sorted(by_day)
    }


def design_in_words(model: PiriformModel, protocol: OdorProtocol) -> list[str]:
    """State the network, the tests, and what changes between them."""
    cells = listed([f"{size:,} {label_of(name)}" for name, size in model.sizes().items()])
    days, odors = protocol.test_days, counted(len(schedule.odors_of(protocol)), "odor")
    when = f"{len(days)} days, from day {days[0]:g} to day {days[-1]:g}"
    sentences = [
        f"Each animal is a spiking network of {cells} cells.",
        f"It is tested with {odors}, in {counted(protocol.trials, 'trial')} each, on "
        + (f"{when}." if len(days) > 1 else f"day {days[0]:g}."),
    ]
    if model.separate_odors:
        sentences.append("Each odor has its own copy of the animal.")
    if protocol.recorded != ["pyramidal"]:
        first, *further = map(label_of, protocol.recorded)
        also = f", and those of the {listed(further)} cells are saved too" if further else ""
        sentences.append(f"The responses are those of the {first} cells{also}.")
    if signals := list(protocol.signals):
        sentences.append(
            f"The protocol gives the signal{'s' * (len(signals) > 1)} {listed(signals)}."
        )
    return [*sentences, *_changes(model, protocol), *_cohorts(protocol)]


def _changes(model: PiriformModel, protocol: OdorProtocol) -> list[str]:
    alike: dict[str, list[str]] = {}
    for name, rules in active_rules(model, protocol).items():
        if rules:
            alike.setdefault(listed(rules), []).append(label_of(name))
    sentences = [
        f"The {listed(names)} synapses are subject to {rules}." for rules, names in alike.items()
    ] or ["All weights are frozen."]
    for name, rule in model.excitabilities().items():
        cells = "glomeruli" if name == "glomeruli" else f"{label_of(name)} cells"
        changes = "follows their rates" if reads_rates(rule) else "drifts"
        sentences.append(f"The excitability of the {cells} {changes}.")
    return sentences


def _cohorts(protocol: OdorProtocol) -> list[str]:
    cohorts, sentences = schedule.cohorts_of(protocol), []
    if len(cohorts) > 1:
        sentences.append(f"The animals form the cohorts {listed(list(cohorts))}.")
    for name, cohort in cohorts.items():
        if own := [f"{key} = {value}" for key, value in cohort.model.items()]:
            sentences.append(f"Cohort {name} has {listed(own, 4)}.")
    exposed = [
        group
        for group in protocol.groups
        if any(
            set(schedule.exposure_days(protocol, cohort, group)) - set(protocol.test_days)
            for cohort in cohorts.values()
        )
    ]
    if exposed:
        sentences.append(f"The calendar has further days with the {listed(exposed)} odors.")
    changes = [
        f"{words} from day {day:g}" + (f" in cohort {name}" if len(cohorts) > 1 else "")
        for name, cohort in cohorts.items()
        for day, words in interventions_of(protocol, cohort).items()
    ]
    if changes:
        sentences.append(f"Interventions: {listed(changes, 4)}.")
    return sentences


def describe_calendar(protocol: OdorProtocol, model: PiriformModel | None = None) -> list[str]:
    """Return the calendar in words, and the time that is simulated for `model`."""
    lines = [
        f"Calendar: {protocol.burn_in:g} days of burn-in; tests on {_days(protocol.test_days)}."
    ]
    for name, cohort in schedule.cohorts_of(protocol).items():
        lines.append(f"Cohort {name}" if name else "All animals")
        for group, settings in schedule.groups_of(protocol).items():
            days = schedule.exposure_days(protocol, cohort, group)
            when = f"on test days and {_days(days)}" if days else "on test days only"
            if not settings.is_tested:
                when = f"not tested; {'redrawn' if settings.redrawn else 'exposed'} on "
                when += _days(days) if days else "no day"
            lines.append(f"  {group} ({settings.odors or protocol.odors}): {when}")
        lines += [f"  model.{key} = {value}" for key, value in cohort.model.items()]
        for change in protocol.interventions + cohort.interventions:
            what = change.model_dump(exclude={"day", "model"}, exclude_none=True)
            what = {key: str(value).lower() for key, value in what.items()}
            what |= {f"model.{key}": value for key, value in change.model.items()}
            words = ", ".join(f"{key} = {value}" for key, value in what.items())
            if change.day > protocol.test_days[-1]:
                words += " (after the last test, so without effect)"
            lines.append(f"  from day {change.day:g}: {words}")
        held = [each for each in schedule.sessions(protocol, cohort) if each.odors]
        simulated = schedule.simulated_sessions(held, model) if model else held
        if len(simulated) < len(held):
            lines.append("  exposures in which nothing learns leave no trace, and are skipped")
        trials = protocol.trials * sum(len(each.odors) for each in simulated)
        seconds = sum(map(protocol.seconds_of, simulated))
        lines.append(
            f"  simulated time: {trials} trials, {seconds:g} s for each "
            f"of {protocol.animals} animals"
        )
    if protocol.primary_cells:
        lines.append("The first and last tests are also repeated without recurrent excitation.")
    return lines


def _days(days: list[float]) -> str:
    """Shorten evenly spaced days.

    >>> _days([-4, -3, -2, -1, 8, 16])
    'days -4 to -1 daily, 8, 16'
    """
    words, start = [], 0
    while start < len(days):
        end = start + 1
        step = days[end] - days[start] if end < len(days) else 0
        while end < len(days) and math.isclose(days[end] - days[end - 1], step):
            end += 1
        if end - start < 4:
            end = start + 1
            words.append(f"{days[start]:g}")
        else:
            pace = "daily" if step == 1 else f"every {step:g}"
            words.append(f"{days[start]:g} to {days[end - 1]:g} {pace}")
        start = end
    return f"{'days' if len(days) > 1 else 'day'} {', '.join(words)}"
