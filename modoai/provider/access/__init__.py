"""Decides which catalog entries a caller may see, by the access rules and by asking the wrapped app."""
