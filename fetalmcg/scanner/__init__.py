"""Analyses for arrays that surround the torso: beamformer, uterine imaging, evoked responses and the planner."""
