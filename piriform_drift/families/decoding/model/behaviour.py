"""Runs through the maze: the input of the cells, and what the decoders try to recover."""

import math

import numpy as np

from piriform_drift.families.decoding.model.settings import BEHAVIOUR, MazeModel

#: Heading grows with this power of the way covered, so most of the turn comes late.
_LATENESS = 4


def run_trials(model: MazeModel, trials: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return one session, frame by frame: each of `BEHAVIOUR`, and ``trial`` (-1 in pauses).

    Left and right turns come equally often, in random order. Speed and heading follow the same
    profile in every trial, with Ornstein-Uhlenbeck fluctuations around it.
    """
    mouse, interval = model.mouse, 1 / model.frame_rate
    kept = math.exp(-interval / mouse.steadiness)
    frames = []
    for trial, turn in enumerate(rng.permutation(np.resize([-1, 1], trials))):
        frames += [(0.0, 0.0, 0.0, turn, 0, -1)] * round(mouse.pause * model.frame_rate)
        position, (haste, sway) = 0.0, rng.standard_normal(2)
        while (covered := position / mouse.maze_length) < 1:
            profile = (1 + math.sin(math.pi * covered)) / 2
            speed = mouse.speed * profile * math.exp(mouse.speed_spread * haste)
            heading = turn * mouse.turn * covered**_LATENESS + mouse.heading_spread * sway
            frames.append((position, speed, heading, turn, 1, trial))
            position += speed * interval
            haste = kept * haste + math.sqrt(1 - kept**2) * rng.standard_normal()
            sway = kept * sway + math.sqrt(1 - kept**2) * rng.standard_normal()
    return dict(zip((*BEHAVIOUR, "trial"), np.array(frames).T, strict=True))
