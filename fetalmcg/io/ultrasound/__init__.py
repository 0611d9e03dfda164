"""Sweeps, volumes, landmarks and surfaces."""
