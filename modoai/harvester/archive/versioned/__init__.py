"""The archive that keeps every version: a folder of WARC files with a CDXJ index.

docs/web-archives.md describes its format.
"""

from importlib.util import find_spec

from modoai.exceptions import ModoaiError

if find_spec("surt") is None:
    raise ModoaiError("an archive with versions needs the package surt: run `pip install 'modoai[archive]'`")
