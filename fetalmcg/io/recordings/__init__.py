"""Recordings in, as a `Recording`; and out, as FIF or BIDS."""
