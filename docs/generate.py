"""Regenerate the gallery, the claims page and the generated tables. Run by `make figures`.

A page asks for a figure by linking ``figures/PROTOCOL--PLATE.png``, and for a table with the two
lines ``<!-- settings: PRESET -->`` and ``<!-- end -->``.
"""

import io
import os
import re
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw, ImageOps

import piriform_drift as drift
from docs.notebook import refresh_tour
from docs.place_cells import report_of
from piriform_drift.errors import counted
from piriform_drift.experiment.plan import written
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import paper_style
from piriform_drift.reports import tables
from piriform_drift.reports.claims import Claim
from piriform_drift.reports.verdict_grid import VerdictGrid
from tests.verify import kept, test_fitting
from tests.verify import test_known_truths as truths
from tests.verify import test_tuning_truths as tuning_truths

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLAIMS = ROOT / "docs" / "claims.md"
SETTINGS = re.compile(r"(<!-- settings: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
FIGURE = re.compile(r"figures/([\w-]+?)--([\w-]+)\.png")
TABLE = re.compile(
    r"(<!-- (tuning truths|known truths|coverage|fits|verdicts) -->\n).*?(<!-- end -->)", re.DOTALL
)
CREDITS = {"place-cells": "Data: Sheintuch et al. (2020), doi:10.1016/j.cub.2020.02.018"}
#: Presets that are also run with more animals than their default, to settle their claims.
MORE_ANIMALS = {"cohorts": 40, "scorecard": 20}


@cache
def result_of(protocol: str, animals: int | None = None) -> drift.Result:
    variant = f"{animals}-animals" if animals else ""
    return kept.run(protocol, variant, animals=animals, progress=True)


def known_truths_table() -> str:
    rows = []
    for condition in truths.CONDITIONS | truths.FAILING:
        truth, found = truths.outcome(condition)
        three = found["3"]
        values = [f"{abs(three[key]):.4f}" if key in three else "n/a" for key in ("mean", "sd")]
        name = f"*Fails:* {condition}" if condition in truths.FAILING else condition
        rows.append([name, f"{truth:g}", *values, ", ".join(map(coverage_cell, found.values()))])
    return markdown(["Condition", "True k", "Mean k", "SD", "Coverage"], rows)


def tuning_truths_table() -> str:
    header = ["Added to the standard design", "True k", "Mean k", "SD", "Coverage", "Called drift"]
    rows = []
    for condition in tuning_truths.CONDITIONS | tuning_truths.FAILING:
        truth, found = tuning_truths.outcome(condition)
        each = list(found.values())
        means = ", ".join(f"{row['mean']:z.4f}" if row["given"] > 0.1 else "none" for row in each)
        sd = f"{each[0]['sd']:.4f}" if each[0]["given"] > 0.1 else "none"
        called = ", ".join(f"{row['called drift']:.0%}" for row in each)
        name = f"*Fails:* {condition}" if condition in tuning_truths.FAILING else condition
        rows.append([name, f"{truth:g}", means, sd, ", ".join(map(coverage_cell, each)), called])
    return markdown(header, rows)


def coverage_cell(row: dict[str, float]) -> str:
    if row["given"] < 0.1:
        return f"no value in {1 - row['given']:.0%}"
    withheld = f" (no value in {1 - row['given']:.0%})" if row["given"] < 0.995 else ""
    return f"{row['coverage']:.0%}{withheld}"


def coverage_sentence() -> str:
    ranges = []
    for count in truths.ANIMALS:
        shares = truths.coverage_of_metrics(count).values()
        ranges.append(f"{min(shares):.0%} to {max(shares):.0%} with {counted(count, 'animal')}")
    return (
        f"Over {len(truths.COVERED)} of the other metrics, in the standard design cut to three "
        f"days, the intervals cover\n{', '.join(ranges)}.\n"
    )


def _of_models(measure: str, row: str, brightness: str) -> str:
    shares = (test_fitting.share(measure, row, brightness, each) for each in test_fitting.RANGES)
    return ", ".join(f"{100 * each:.0f}" for each in shares)


def verdicts_table() -> str:
    measures = {
        "True model supported": "supported",
        "A wrong one supported": "wrong",
        "True one ruled out": "ruled out",
        "A rival ruled out": "rival ruled out",
    }
    # One row shows what the wrong assumption does.
    shown = [*test_fitting.SUITED, (test_fitting.WANDERING, test_fitting.FIXED)]
    rows = [
        [row, f"`{brightness}`", *(_of_models(each, row, brightness) for each in measures.values())]
        for row, brightness in sorted(shown, key=lambda each: each[1])
    ]
    return markdown(["Recording", "Brightness", *measures], rows)


def fits_table() -> str:
    header = ["Recording", "90% intervals cover (%)", "Timescale off by a factor of"]
    rows = []
    for row in (*test_fitting.CONDITIONS, test_fitting.CALENDAR, test_fitting.NETWORKS):
        models = (test_fitting.outcomes(row, "fixed", each) for each in test_fitting.RANGES)
        factors = (f"{np.exp(np.median(each['log error'][:, 0])):.1f}" for each in models)
        rows.append([row, _of_models("covered", row, "fixed"), ", ".join(factors)])
    return markdown(header, rows)


TABLES = {
    "tuning truths": tuning_truths_table,
    "known truths": known_truths_table,
    "coverage": coverage_sentence,
    "fits": fits_table,
    "verdicts": verdicts_table,
}


def plates_of(name: str) -> list[Plate]:
    if name == "compare":
        runs = result_of("schoonover"), result_of("ring")
        return drift.compare(*runs, labels=["piriform", "ring"]).plates()
    if name == "fit":
        return test_fitting.plates()
    if name == "analyze":
        return drift.analyze(example_recording()).plates()
    if name == "place-cells":
        return place_cell_plates()
    return result_of(name, MORE_ANIMALS[name] if name == "scorecard" else None).plates()


def place_cell_plates() -> list[Plate]:
    """Draw the tutorial's figures, or none if its data are not in PIRIFORM_DRIFT_DATA."""
    public = os.environ.get("PIRIFORM_DRIFT_DATA")
    if not public or not (data := Path(public, "sheintuch_2020")).is_dir():
        return []
    with tempfile.TemporaryDirectory() as folder, paper_style():
        report = report_of(data, Path(folder))
        return report.plates()


def example_recording() -> xr.Dataset:
    """Two simulated cohorts, whose true rates are 0.01 and 0.03 a day."""
    cohorts = [
        truths.recording(seed, rate=rate, animals=3, missing=0.2)
        for seed, rate in enumerate((0.01, 0.03))
    ]
    labels = ["control"] * 3 + ["treated"] * 3
    return xr.concat(cohorts, "animal").assign_coords(cohort=("animal", labels))


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(c.replace("|", r"\|").replace("\n", "; ") for c in cells) + " |\n"

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))


def settings_table(preset: str) -> str:
    """The settings that cite a source. A protocol's table leaves out those of its model."""
    plan = drift.show(preset)
    alike: dict[tuple[object, ...], list[list[str]]] = {}
    for key, entry in plan.settings():
        shown = key.startswith(plan.focus) if plan.focus else not key.startswith("model.")
        if entry.source and shown:
            path, cells = key.split("."), (written(entry.value), entry.source, entry.note)
            alike.setdefault((len(path), path[-1], *cells), []).append(path)
    rows = []
    for (_, _, *cells), paths in alike.items():
        # Parts that have a setting alike share its row, as in model.{ffin,fbin}.size.
        names = [list(dict.fromkeys(each)) for each in zip(*paths, strict=True)]
        if sum(len(each) > 1 for each in names) == 1:
            paths = [[n[0] if len(n) == 1 else "{" + ",".join(n) + "}" for n in names]]
        rows += [[f"`{'.'.join(path)}`", *cells] for path in paths]
    return markdown(["key", "value", "source", "meaning"], rows)


def briefly(rules: str) -> str:
    """Leave out the words of the claims' rules that the top of their page explains."""
    return rules.replace(", with an interval no wider", "").replace(" (our threshold)", "†")


def reasons_of(claims: Iterable[Claim]) -> str:
    """List each reason for a departure once, after the keys of the claims that it explains."""
    keys: dict[str, list[str]] = {}
    for claim in claims:
        if claim.reason:
            keys.setdefault(claim.reason, []).append(f"`{claim.key}`")
    return "".join(f"- {', '.join(each)}: {reason}\n" for reason, each in keys.items())


def claims_table(protocol: str) -> str:
    """Return the claims of a protocol's largest run. Rival models get a column each."""
    result = result_of(protocol, MORE_ANIMALS.get(protocol))
    reasons = ""
    if models := result.plan.sweep.get("model"):
        grid = VerdictGrid(dict(zip(models, (each.claims for each in result.points), strict=True)))
        header = ["claim", "published", *(f"`{model}`" for model in models), "rule"]
        cell = "{verdict}: {measured} ({95% interval})".format_map
        keyed = [
            [
                f"{claim['claim']} `{claim['key']}`",
                claim["published"],
                *map(cell, own),
                claim["rule"],
            ]
            for claim, own in grid.cells()
        ]
    else:
        header, rows = tables.claim_rows(result.summary["claims"])
        pairs = zip(result.claims, rows, strict=True)
        keyed = [[f"{name} `{claim.key}`", *cells] for claim, (name, *cells) in pairs]
        reasons = reasons_of(result.claims)
    count = counted(result.plan.protocol.animals, "animal")
    each = " in each cohort" if "cohort" in result.responses.coords else ""
    table = briefly(markdown(["claim and key", *header[1:]], keyed))
    return "\n".join(filter(None, [f"With {count}{each}:\n", table, reasons]))


def claims_page() -> str:
    sections = [CLAIMS.read_text().partition("\n## ")[0]]
    # The one that is left out needs a user's file.
    protocols = [
        p for p in drift.presets() if p.folder == "protocols" and p.name != "stored-readout"
    ]

    def paper(preset) -> str:
        cited = re.search(r"[A-Z][a-z]+ (et al\.|and [\w']+) \(?\d{4}", preset.description)
        return cited[0].replace("(", "") if cited else "Beyond the papers"

    for name in sorted(
        {paper(preset) for preset in protocols},
        key=lambda n: ("Morales" not in n, "Beyond" in n, n),
    ):
        judged = [p for p in protocols if paper(p) == name and result_of(p.name).claims]
        if judged:
            sections.append(f"## {name}\n")
        for preset in judged:
            sections.append(f"### `{preset.name}`\n\n{preset.description}.\n")
            sections.append(claims_table(preset.name))
    return "\n".join(sections)


def with_credit(image: Image.Image, credit: str | None) -> Image.Image:
    """Write the source of a figure's data under it, where it stays if the image is copied."""
    if credit:
        image = ImageOps.expand(image, (0, 0, 0, 20), "white")
        place = image.width - 6, image.height - 5
        ImageDraw.Draw(image).text(place, credit, "dimgray", anchor="rd", font_size=12)
    return image


def draw_gallery(*only: str) -> None:
    """Draw the figures that the pages link: those of all protocols, or `only` of these."""
    wanted = {match.groups() for page in PAGES for match in FIGURE.finditer(page.read_text())}
    (ROOT / "figures").mkdir(exist_ok=True)
    for protocol in only or sorted({protocol for protocol, _ in wanted}):
        plates = {plate.name: plate for plate in plates_of(protocol)}
        for name in (name for owner, name in wanted if owner == protocol and plates):
            buffer = io.BytesIO()
            with paper_style():
                plates[name].figure.savefig(buffer, format="png", dpi=140)
            # A palette keeps the repository small.
            image = with_credit(Image.open(buffer).convert("RGB"), CREDITS.get(protocol))
            image = image.quantize(256, Image.Quantize.FASTOCTREE)
            image.save(ROOT / "figures" / f"{protocol}--{name}.png", optimize=True)


if __name__ == "__main__":
    for page in PAGES:
        text = SETTINGS.sub(lambda m: m[1] + settings_table(m[2]) + m[3], page.read_text())
        page.write_text(TABLE.sub(lambda m: m[1] + TABLES[m[2]]() + m[3], text))
    CLAIMS.write_text(claims_page())
    draw_gallery()
    refresh_tour()
