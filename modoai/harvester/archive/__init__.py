"""Saves the files that DIDL packages describe into a mirror, a BagIt bag or a WARC file."""
