"""Files in: sessions, recordings and tables."""
