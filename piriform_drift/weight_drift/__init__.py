"""Spontaneous change of weights between days, which several families use."""
