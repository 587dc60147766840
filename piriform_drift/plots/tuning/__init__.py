"""Figures of receptive fields and their drift, for any responses whose stimuli have positions."""
