"""Writes what an extractor has found as XML. A site does that for its files, and the harvester for those it fetches."""
