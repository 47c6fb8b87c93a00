"""The files themselves, from DIDL packages into a mirror, a BagIt bag or a WARC file."""
