"""The live monitor: a causal, block-by-block form of SSP, maternal removal and beat detection."""
