"""Several ring attractors in one rate network (Agmon and Burak 2023)."""

STUDIES = {
    "attractor": "studies.attractor:Attractor",
    "attractor-days": "studies.attractor_days:AttractorDays",
    "attractor-load": "studies.attractor_load:AttractorLoad",
}
