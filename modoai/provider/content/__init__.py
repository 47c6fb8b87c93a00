"""A file's bytes, digests and extracted text."""
