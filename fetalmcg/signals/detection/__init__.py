"""The detection stage: from a clean signal to the beat table."""
