"""A clean copy of a session, built from an allow-list: what is not named here does not get through."""
