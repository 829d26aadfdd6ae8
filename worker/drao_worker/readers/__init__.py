"""Readers of the files that a site holds."""
