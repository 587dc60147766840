"""Hebbian/anti-Hebbian networks that drift as they learn with noise (Qin et al. 2021)."""

STUDIES = {
    "arena-fields": "studies.arena_fields:ArenaFields",
    "arena-scaling": "studies.arena_scaling:ArenaScaling",
    "maze-fields": "studies.maze_fields:MazeFields",
    "own-stimuli": "studies.own_stimuli:OwnStimuli",
    "ring-fields": "studies.ring_fields:RingFields",
    "ring-scaling": "studies.ring_scaling:RingScaling",
    "single-field": "studies.single_field:SingleFieldStudy",
    "subspace-controls": "studies.subspace_controls:SubspaceControls",
    "subspace-drift": "studies.subspace_drift:SubspaceDrift",
    "track-fields": "studies.track_fields:TrackFields",
}
