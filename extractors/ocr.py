"""Reads the text in a scanned page of a PDF, with the program tesseract."""

import math
import os
import re
import subprocess
from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

from modoai.extractors.document import Unreadable

DOTS_PER_INCH = 300
MAX_PIXELS = 25_000_000
"""A page that would have more pixels is drawn at a lower resolution."""
_POINTS_PER_INCH = 72
_ORIENTATION_MARGIN = 3
"""How sure tesseract must be that a page is upside down. With its default of 7, a few lines are not enough."""


class ScannedPage(NamedTuple):
    number: int
    """The first page has the number 1."""
    languages: str
    """Tesseract's codes, such as `deu+eng`."""
    seconds: float
    """How long tesseract may take."""


def check_languages(given: Iterable[str]) -> str:
    """Returns language codes in the form `deu+eng`. Raises ValueError unless tesseract is installed and has them."""
    codes = list(dict.fromkeys(code for each in given for code in re.findall(r"[^+,\s]+", each)))
    try:
        listing = subprocess.run(["tesseract", "--list-langs"], capture_output=True, text=True, timeout=30, check=True)
    except FileNotFoundError:
        raise ValueError("tesseract is not installed, or not on the PATH: run `apt install tesseract-ocr`") from None
    except (OSError, subprocess.SubprocessError) as error:
        raise ValueError(f"tesseract does not run: {error}") from None
    # The first line is a heading. `osd` is no language: it finds the orientation of a page.
    installed = [code for code in listing.stdout.splitlines()[1:] if code != "osd"]
    if not codes:
        raise ValueError(f"name at least one of tesseract's languages: {', '.join(installed)}")
    if missing := [code for code in codes if code not in installed]:
        raise ValueError(
            f"tesseract lacks the language {missing[0]!r}, and has only: {', '.join(installed) or 'none'}."
            " Its codes have three letters, and Debian's package for deu is tesseract-ocr-deu"
        )
    return "+".join(codes)


def read(page: ScannedPage, pdf: bytes) -> str:
    """Returns the page's text. Raises Unreadable if tesseract fails or takes too long."""
    picture, resolution = _draw(pdf, page.number)
    # Without `preserve_interword_spaces`, there is a space after each Chinese, Japanese or Thai character.
    options = ["-l", page.languages, "--dpi", str(resolution), "-c", "preserve_interword_spaces=1"]
    # Mode 1 turns the page upright. Without the data `osd`, tesseract only warns, and reads the page as it is.
    options += ["--psm", "1", "-c", f"min_orientation_margin={_ORIENTATION_MARGIN}"]
    try:
        process = subprocess.run(
            ["tesseract", "stdin", "stdout", *options],
            input=picture,
            capture_output=True,
            timeout=page.seconds,
            env={**os.environ, "OMP_THREAD_LIMIT": "1"},  # The other cores are for the site's visitors.
        )
    except subprocess.TimeoutExpired:
        raise Unreadable(f"tesseract took more than {page.seconds:g} seconds") from None
    if process.returncode:
        detail = " ".join(process.stderr[-300:].decode(errors="replace").split())
        raise Unreadable(f"tesseract ended with status {process.returncode}: {detail}")
    return process.stdout.decode(errors="replace").strip()


def _draw(pdf: bytes, number: int) -> tuple[bytes, int]:
    """Returns a page as a grey picture in the format PGM, and its dots per inch."""
    import pypdfium2 as pdfium  # type: ignore[import-untyped]  # The web worker imports this module, but never draws.

    with closing(pdfium.PdfDocument(pdf)) as document, closing(document[number - 1]) as page:
        scale = min(DOTS_PER_INCH / _POINTS_PER_INCH, math.sqrt(MAX_PIXELS / math.prod(page.get_size())))
        with closing(page.render(scale=scale, grayscale=True)) as bitmap:
            pixels = bytes(bitmap.buffer)
            rows = (pixels[start : start + bitmap.width] for start in range(0, len(pixels), bitmap.stride))
            header = b"P5 %d %d 255\n" % (bitmap.width, bitmap.height)
            return header + b"".join(rows), round(scale * _POINTS_PER_INCH)
