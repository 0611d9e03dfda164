"""One reader for each format: of recordings, of ultrasound and of tables."""
