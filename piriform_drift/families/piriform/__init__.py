"""Drift in a spiking olfactory bulb and piriform cortex (Morales et al. 2024)."""

STUDIES = {
    "cohorts": "studies.cohorts:Cohorts",
    "exposure-interval": "studies.exposure_interval:ExposureInterval",
    "mechanism": "studies.mechanism:Mechanism",
    "noise-alignment": "studies.noise_alignment:NoiseAlignment",
    "odor-drift": "studies.odor_drift:OdorDrift",
    "rivals": "studies.rivals:Rivals",
    "scorecard": "studies.scorecard:Scorecard",
    "spine-mapping": "studies.spine_mapping:SpineMapping",
}
