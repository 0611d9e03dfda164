"""The field that a current dipole makes at the sensors."""
