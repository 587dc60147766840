"""The five findings of Schoonover et al. (2021), for each mechanism of drift."""

import piriform_drift as drift

result = drift.run("scorecard", out="runs/scorecard")
print(result)
