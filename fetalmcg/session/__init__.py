"""What every reader and stage speaks of: `Recording`, `session.json`, and the folder that holds them."""
