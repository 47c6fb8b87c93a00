"""The store database. All of its SQL is in this package."""
