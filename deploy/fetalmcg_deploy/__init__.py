"""Putting the parts together: settings, embedded services and the `fetalmcg-server` command."""
