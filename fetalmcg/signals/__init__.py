"""From a recording to each heart's beats and averaged beat."""
