"""Search over harvested records: engines, queries and ranking."""
