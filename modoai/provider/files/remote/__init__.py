"""Roots that are not on the local disk, reached through fsspec."""
