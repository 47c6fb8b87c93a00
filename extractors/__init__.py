"""From a file's bytes to its text and metadata, one module per format."""
