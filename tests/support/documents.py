"""Small files of each format, and the way to read one as the provider does."""

import zipfile
from io import BytesIO

from modoai import mime
from modoai.extractors import words
from modoai.extractors.builtin import EXTRACTORS
from modoai.provider import coverage

OFFICE = "http://schemas.openxmlformats.org"
DC = 'xmlns:dc="http://purl.org/dc/elements/1.1/"'
OFFICE_NAMESPACES = (
    f'xmlns:w="{OFFICE}/wordprocessingml/2006/main" xmlns:a="{OFFICE}/drawingml/2006/main" '
    f'xmlns:r="{OFFICE}/officeDocument/2006/relationships" xmlns:mc="{OFFICE}/markup-compatibility/2006"'
)
ODF_NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "text", "table", "meta", "style", "draw", "presentation", "manifest")
)


def extractor_for(mime_type, name="file"):
    return next((each for each in EXTRACTORS if coverage.of(each).covers(mime_type, f"/{name}")), None)


def read(name, content):
    return extractor_for(mime.by_name(name), name).read(content.encode() if isinstance(content, str) else content)


def words_in(name, content):
    return " ".join(words.split(read(name, content).text))


def about(document):
    return document.title, document.creators, document.description, document.subjects, document.language, document.date


def zipped(parts, method=zipfile.ZIP_DEFLATED):
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def relationships(*links):
    """Each link is a kind and a target. Its id is its target."""
    entries = "".join(f'<Relationship Id="{to}" Type="{OFFICE}/{kind}" Target="{to}"/>' for kind, to in links)
    return f'<Relationships xmlns="{OFFICE}/package/2006/relationships">{entries}</Relationships>'


def part(root, content):
    return f"<{root} {OFFICE_NAMESPACES}>{content}</{root}>"


def office(main, parts, core=""):
    return zipped(
        {
            "_rels/.rels": relationships(("officeDocument", f"/{main}"), ("core-properties", "docProps/core.xml")),
            "docProps/core.xml": f'<coreProperties {DC} xmlns:dcterms="http://purl.org/dc/terms/">{core}</coreProperties>',
            **parts,
        }
    )


def run(text):
    return f"<w:r><w:t>{text}</w:t></w:r>"


def paragraph(text):
    return f"<w:p>{run(text)}</w:p>"


def docx(body, core="", prolog="", **others):
    parts = {
        "word/document.xml": prolog + part("w:document", f"<w:body>{body}</w:body>"),
        "word/_rels/document.xml.rels": relationships(*((kind, f"{kind}.xml") for kind in others)),
        **{f"word/{kind}.xml": part(f"w:{kind}", content) for kind, content in others.items()},
    }
    return office("word/document.xml", parts, core)


def pptx(slides, notes):
    """Both by the number in the part's name. The slides are shown in the order given."""
    parts = {
        "ppt/presentation.xml": part("presentation", "".join(f'<sldId id="9" r:id="slides/{n}.xml"/>' for n in slides)),
        "ppt/_rels/presentation.xml.rels": relationships(*(("slide", f"slides/{n}.xml") for n in sorted(slides))),
        **{f"ppt/slides/{n}.xml": part("sld", slides[n]) for n in sorted(slides)},
        **{f"ppt/slides/_rels/{n}.xml.rels": relationships(("notesSlide", f"../notes/{n}.xml")) for n in notes},
        **{f"ppt/notes/{n}.xml": part("notes", content) for n, content in notes.items()},
    }
    return office("ppt/presentation.xml", parts)


def xlsx(*sheets, strings="", styles="", settings="", prolog=""):
    names = [f"sheet{number}.xml" for number in range(len(sheets), 0, -1)]
    links = [("sharedStrings", "strings.xml"), ("styles", "styles.xml"), *(("worksheet", name) for name in names)]
    parts = {
        "xl/workbook.xml": part("workbook", settings + "".join(f'<sheet r:id="{name}"/>' for name in names)),
        "xl/_rels/workbook.xml.rels": relationships(*links),
        "xl/strings.xml": part("sst", strings),
        "xl/styles.xml": part("styleSheet", styles),
        **{f"xl/{name}": prolog + part("worksheet", rows) for name, rows in zip(names, sheets, strict=True)},
    }
    return office("xl/workbook.xml", parts)


def odf(kind, body, meta="", styles="", manifest=""):
    parts = {
        "content.xml": f"<office:body><office:{kind}>{body}</office:{kind}></office:body>",
        "meta.xml": f"<office:meta>{meta}</office:meta>",
        "styles.xml": styles,
        "META-INF/manifest.xml": manifest,
    }
    return zipped({name: f"<office:root {ODF_NAMESPACES} {DC}>{xml}</office:root>" for name, xml in parts.items()})


def epub(chapters, metadata="", encrypted=None):
    """The chapters by their links, in reading order."""
    items = "".join(f'<item id="{to}" href="{to}" media-type="application/xhtml+xml"/>' for to in sorted(chapters))
    spine = "".join(f'<itemref idref="{link}"/>' for link in chapters)
    parts = {
        "META-INF/container.xml": '<container><rootfiles><rootfile full-path="in/book.opf"/></rootfiles></container>',
        "in/book.opf": f"<package {DC}><metadata>{metadata}</metadata><manifest>{items}</manifest>"
        f"<spine>{spine}</spine></package>",
        **{f"in/{link.replace('%20', ' ')}": chapters[link] for link in sorted(chapters)},
    }
    if encrypted:
        parts["META-INF/encryption.xml"] = f'<encryption><CipherReference URI="in/{encrypted}"/></encryption>'
    return zipped(parts)


def pdf(*pages, info="", catalog="", trailer=""):
    """Each page is a list of lines, or the operators that draw its text."""
    kids = " ".join(f"{4 + 2 * number} 0 R" for number in range(len(pages)))
    objects = [
        f"<</Type/Catalog/Pages 2 0 R{catalog}>>",
        f"<</Type/Pages/Count {len(pages)}/Kids[{kids}]>>",
        f"<<{info}>>",
    ]
    for lines in pages:
        drawn = lines if isinstance(lines, str) else "".join(f"({line}) Tj T* " for line in lines)
        stream = f"BT /F 12 Tf 14 TL 50 700 Td {drawn} ET"
        objects.append(
            f"<</Type/Page/Parent 2 0 R/MediaBox[0 0 600 800]/Contents {len(objects) + 2} 0 R"
            "/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>>>>>>>"
        )
        objects.append(f"<</Length {len(stream)}>>stream\n{stream}\nendstream")
    body, table = "%PDF-1.4\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        table += f"{len(body):010} 00000 n \n"
        body += f"{number} 0 obj\n{content}\nendobj\n"
    end = f"trailer\n<</Size {len(objects) + 1}/Root 1 0 R/Info 3 0 R{trailer}>>\nstartxref\n{len(body)}\n%%EOF\n"
    return (body + table + end).encode("cp1252")


def picture(kind, size=(64, 48), tags=None, **options):
    from PIL import Image

    if tags:
        options["exif"] = Image.Exif()
        options["exif"].update(tags)
    buffer = BytesIO()
    Image.new("RGB", size).save(buffer, kind, **options)
    return buffer.getvalue()
