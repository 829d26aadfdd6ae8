"""Seeded instances of the paper's problems, and their files."""
