"""Linear decoders across days, on simulated imaging in a T-maze (Rule et al. 2020)."""

STUDIES = {
    "decoding": "study:Decoding",
}
