"""Tables that people type or save: sensors, stimuli and sidecars."""
