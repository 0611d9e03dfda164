"""Surfaces and sensors: what the readers, the anatomy and the forward model all speak of."""
