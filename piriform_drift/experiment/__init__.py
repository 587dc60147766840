"""What all families share: plans, the runner, workers, sweeps, claims and analyses of results."""
