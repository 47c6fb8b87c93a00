"""The catalog database. All of its SQL is in this package."""
