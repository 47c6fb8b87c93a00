"""Compares the files with the catalog, and records what has changed."""
