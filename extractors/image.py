"""A picture's size, and the title that EXIF or PNG gives it. Pixels are not decoded, and GPS tags are not read."""

import warnings
from io import BytesIO
from typing import TYPE_CHECKING

from modoai.extractors import encoding, fields
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.labels import Labels

if TYPE_CHECKING:
    from PIL.Image import Image

_FORMATS = ("JPEG", "PNG", "GIF", "WEBP", "TIFF", "BMP", "ICO", "AVIF", "JPEG2000", "PPM")
_EXIF_IFD = 0x8769
_ORIENTATION = 0x0112
_QUARTER_TURNS = (5, 6, 7, 8)
_TAGS = {0xA436: "title", 0x010E: "caption", 0x013B: "author", 0x9003: "date"}
_WINDOWS_TAGS = {0x9C9B: "title", 0x9C9C: "description", 0x9C9D: "author", 0x9C9E: "keywords"}
_PNG_KEYS = {"Title": "title", "Author": "author", "Description": "description", "Creation Time": "date"}
# What cameras write where there is no caption.
_PLACEHOLDERS = ("DIGITAL CAMERA", "SONY DSC", "SAMSUNG CAMERA PICTURES", "Exif_JPEG_PICTURE")


def extract(content: bytes) -> Document:
    with warnings.catch_warnings(action="ignore"), _open(content) as picture:
        tags = _exif(picture)
        # Pillow reports a TIFF's size with the rotation already applied.
        is_rotated = tags.get(_ORIENTATION) in _QUARTER_TURNS and picture.format != "TIFF"
        width, height = picture.size[::-1] if is_rotated else picture.size
        labels = Labels(
            [(label, _string(tags.get(tag), "utf-16-le")) for tag, label in _WINDOWS_TAGS.items()]
            + [(label, _string(tags.get(tag))) for tag, label in _TAGS.items()]
            + [(label, str(picture.info.get(key, ""))) for key, label in _PNG_KEYS.items()]
        )
    title = labels.first("title", "caption")
    description = labels.first("description", "caption")
    return Document(
        title=title,
        creators=fields.names(labels.first("author")),
        description="" if description == title else description,
        subjects=fields.keywords(labels.first("keywords")),
        date=fields.date(labels.first("date")),
        extent=f"{width} x {height} pixels",
    )


def _open(content: bytes) -> "Image":
    try:
        import PIL.Image
    except ImportError as error:
        raise Unreadable("to read the size and title of pictures, run: pip install 'modoai[images]'") from error
    # Pillow refuses to open very large pictures. We decode no pixels, so it is safe to lift that limit.
    limit = PIL.Image.MAX_IMAGE_PIXELS
    PIL.Image.MAX_IMAGE_PIXELS = None
    PIL.Image.init()
    try:
        return PIL.Image.open(BytesIO(content), formats=[name for name in _FORMATS if name in PIL.Image.OPEN])
    except (OSError, ValueError, SyntaxError) as error:
        raise Unreadable("damaged: it cannot be opened as a picture") from error
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = limit


def _exif(picture: "Image") -> dict[int, object]:
    # Pillow would decode a whole PNG to look for EXIF behind the pixels.
    if picture.format == "PNG" and "exif" not in picture.info:
        return {}
    try:
        exif = picture.getexif()
        return {**exif, **exif.get_ifd(_EXIF_IFD)}
    except Exception:
        # Broken EXIF is common and raises errors of every kind. The picture's size can still be used.
        return {}


def _string(value: object, codec: str | None = None) -> str:
    """Returns an EXIF value as text. It should be ASCII but is often UTF-8, which Pillow misreads as Latin-1."""
    if isinstance(value, str):
        value = value.encode("latin-1", "replace")
        codec = None
    if not isinstance(value, bytes):
        return ""
    text = value.decode(codec, "ignore") if codec else encoding.decode(value.partition(b"\0")[0])
    text = text.partition("\0")[0].strip()
    return "" if text.endswith(_PLACEHOLDERS) else text
