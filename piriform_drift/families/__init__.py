"""One folder for each paper. Its ``STUDIES`` maps a protocol's ``study`` to ``module:Class``."""
