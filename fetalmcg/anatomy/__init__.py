"""From landmarks to closed, nested surfaces in the sensors' frame."""
