"""From a tracked sweep to a volume, skin points and fiducials. Lengths are millimetres here, as in every format."""
