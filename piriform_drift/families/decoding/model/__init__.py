"""The settings of the model, its Brian2 network, and the code that drives it."""
