"""From a session to each analysis's finding, the data of its figure, and its warnings."""
