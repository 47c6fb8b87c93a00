"""Extracts text and metadata from a file's bytes, with one module for each format, and splits text into words."""
