"""Drifting codes and the readouts that track them (Rule and O'Leary 2021)."""

STUDIES = {
    "drifting-encoder": "studies.drifting_encoder:DriftingEncoder",
    "healing-cell": "studies.healing_cell:HealingCell",
    "healing-linear": "studies.healing_linear:HealingLinear",
    "healing-population": "studies.healing_population:HealingPopulation",
    "healing-redundancy": "studies.healing_redundancy:HealingRedundancy",
    "odor-readout": "studies.odor_readout:OdorReadout",
    "stored-readout": "studies.stored_readout:StoredReadout",
}
