"""The two-dimensional toy of drift and learning (Morales et al. 2024, Supplementary Note 2)."""

STUDIES = {
    "toy": "study:Toy",
}
