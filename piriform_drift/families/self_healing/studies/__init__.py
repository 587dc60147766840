"""The experiments on the model, with their metrics and the paper's claims."""
