"""Every read that is more than a `visible_to`."""
