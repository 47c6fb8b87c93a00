"""Renders an OAI-PMH response as an HTML page, so that people can browse a repository by following links."""

from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

from lxml import etree
from lxml.builder import E
from lxml.etree import _Element as Element

from modoai import safe_xml
from modoai.protocol.page_query import NEWEST_FIRST, Subject
from modoai.protocol.xmltext import legal

POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'self'"
PAGE_BYTES = 30_000
_MAX_TEXT, _MAX_CHILDREN = 2000, 200
_STYLE = """
:root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
body { max-width: 60rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
nav { display: flex; flex-wrap: wrap; gap: .25rem 1.25rem; margin: .5rem 0 }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin: 0 }
article { border-top: 1px solid #8886; padding: .75rem 0 }
dl { display: grid; grid-template-columns: fit-content(12rem) 1fr; gap: .1rem 1rem; margin: .5rem 0 }
dt { opacity: .7; overflow-wrap: normal } dd { margin: 0; min-width: 0 }
form { display: flex; flex-wrap: wrap; align-items: end; gap: .5rem; margin: 1rem 0 } label > * { display: block }
input, button { font: inherit; padding: .25rem .5rem }
pre { white-space: pre-wrap; background: #8882; padding: .75rem; font-size: .85rem }
"""
_LISTS = ("ListRecords", "ListIdentifiers")
_TITLES = {
    "ListSets": "Sets",
    "ListMetadataFormats": "Formats",
    "ListIndexFormats": "Index formats",
    "ListIdentifiers": "Records",
    "ListRecords": "Records",
    "GetRecord": "Record",
}


class Login(NamedTuple):
    url: str
    """The URL of the login page."""
    user: str | None
    """The name of the user who is logged in, if any."""


def page(response: bytes, page_url: str, subject: Subject, login: Login | None = None) -> str:
    """Returns the HTML for a response. `page_url` is the URL that serves these pages, and that their links lead to."""
    root = safe_xml.parse(response, huge_tree=True)
    return _HtmlPage(root, page_url, subject).write(login)


class _HtmlPage:
    def __init__(self, root: Element, page_url: str, subject: Subject) -> None:
        self._page_url = page_url
        self._verb_element = root[2]
        self._base_url = root[1].text or ""
        self._echoed_arguments = {etree.QName(name).localname: value for name, value in root[1].items()}
        self._subject = subject
        self._arguments = subject.arguments
        self._is_list = self._arguments.get("verb") in _LISTS
        self._is_recent = self._is_list and subject.newest_first
        self._verb = etree.QName(self._verb_element).localname

    def write(self, login: Login | None) -> str:
        title = self._verb_element.findtext("{*}repositoryName") or _TITLES.get(self._verb, "Nothing to show")
        if self._is_recent:
            title = "Recent changes"
        menu = E.nav(
            self._link("Repository", verb="Identify"),
            self._link("Sets", verb="ListSets"),
            self._link("Formats", verb="ListMetadataFormats"),
            self._link("Records", verb="ListRecords", metadataPrefix="oai_dc"),
            self._link("Recent changes", verb="ListRecords", metadataPrefix="oai_dc", **NEWEST_FIRST),
        )
        if not self._is_recent:  # The protocol has no request for that order.
            menu.append(
                E.a("This answer as XML", href=f"{self._base_url}?{urlencode(self._echoed_arguments)}", rel="nofollow")
            )
        if login and login.user:
            menu.append(E.span("Logged in as ", E.strong(legal(login.user))))
        elif login:
            menu.append(E.a("Log in", href=login.url, rel="nofollow"))
        summary = self._summary()
        head = E.head(
            E.meta(charset="utf-8"),
            E.meta(name="viewport", content="width=device-width, initial-scale=1"),
            E.meta(name="robots", content="noindex, nofollow"),
            E.title(" · ".join([title, *summary.values()])),
            E.style(_STYLE),
        )
        main = E.main(E.h1(title))
        if summary:
            main.append(
                E.dl(*(part for name, text in summary.items() for part in (E.dt(name), E.dd(text))), id="shown")
            )
        if self._is_list or self._verb == "Identify":
            main.append(self._date_form())
        main.extend(self._content())
        document = E.html(head, E.body(menu, main), lang="en")
        return etree.tostring(document, method="html", doctype="<!doctype html>", encoding="unicode")

    def _summary(self) -> dict[str, str]:
        """Returns labelled texts that say which record, set, format, period and part of a list the page shows."""
        arguments = self._arguments
        shown_set = arguments.get("set", "All sets" if self._is_list else None)
        if self._subject.set_name:
            shown_set = f"{self._subject.set_name} ({shown_set})"
        summary = {
            "Record": arguments.get("identifier"),
            "Set": shown_set,
            "Format": arguments.get("metadataPrefix"),
            "Index format": arguments.get("indexPrefix"),
            "Changed": " ".join(f"{name} {arguments[name]}" for name in ("from", "until") if name in arguments),
            "Position": self._position() if self._verb in _LISTS else None,
        }
        return {name: text for name, text in summary.items() if text}

    def _position(self) -> str:
        count = len(list(self._verb_element.iterchildren("{*}record", "{*}header")))
        if self._is_recent:
            return "The latest change" if count == 1 else f"The {count} latest changes, newest first"
        token = self._verb_element.find("{*}resumptionToken")
        if token is None:
            return f"1 to {count:,} of {count:,}, oldest first"
        before = int(token.get("cursor", 0))
        size = token.get("completeListSize")
        last = before + count
        if token.text and not size:
            return f"{before + 1:,} to {last:,} of more than {last:,}, oldest first"
        return f"{before + 1:,} to {last:,} of {int(size or last):,}, oldest first"

    def _date_form(self) -> Element:
        """Returns a form that starts a list of the same set and format for another period."""
        arguments = self._arguments if self._is_list else {}
        kept = {"verb": "ListRecords", "metadataPrefix": "oai_dc"}
        kept |= {
            name: arguments[name] for name in ("verb", "metadataPrefix", "indexPrefix", "set") if name in arguments
        }
        # Only the path is given, because POLICY lets a form be sent only to the page's own origin.
        form = E.form(action=urlsplit(self._page_url).path, method="get")
        form.extend(E.input(type="hidden", name=name, value=value) for name, value in kept.items())
        for name, label in (("from", "Changed from"), ("until", "Until")):
            day = arguments.get(name, "").partition("T")[0]
            form.append(E.label(label, E.input(type="date", name=name, value=day, max="9999-12-31")))
        form.append(E.button("Show"))
        return form

    def _other_order(self) -> Element:
        """Returns a link to the same list in the opposite order."""
        if self._is_recent:
            return self._link("The whole list, oldest first", **self._arguments)
        return self._link("Newest first", **self._arguments, **NEWEST_FIRST)

    def _content(self) -> Iterator[Element]:
        answer = self._verb_element
        if self._verb in _LISTS:
            yield E.p(self._other_order())
        match self._verb:
            case "error":
                yield E.p(f"{answer.text or ''} ({answer.get('code')})")
            case "Identify":
                yield E.p("This is an OAI-PMH repository. Give this base URL to a harvester: ", E.code(self._base_url))
                yield _fields(answer)
            case "ListSets":
                yield E.ul(*map(self._set, answer.iterfind("{*}set")))
            case "ListMetadataFormats" | "ListIndexFormats":
                yield from map(self._format, answer)
            case _:
                yield from map(self._record, answer.iterchildren("{*}record", "{*}header"))
        if token := answer.findtext("{*}resumptionToken"):
            yield E.p(self._link("Next page", verb=self._verb, resumptionToken=token))

    def _set(self, element: Element) -> Element:
        spec = element.findtext("{*}setSpec", "")
        name = element.findtext("{*}setName", "")
        return E.li(self._link(name, verb="ListRecords", metadataPrefix="oai_dc", set=spec), " ", E.code(spec))

    def _format(self, element: Element) -> Element:
        prefix = element[0].text or ""
        identifier = self._arguments.get("identifier")
        query = {"verb": "GetRecord", "identifier": identifier} if identifier else {"verb": "ListRecords"}
        return E.article(E.h2(self._link(prefix, **query, metadataPrefix=prefix)), _fields(element, skip=1))

    def _record(self, element: Element) -> Element:
        header = next(element.iter("{*}header"))
        identifier = header.findtext("{*}identifier", "")
        if header.get("status"):
            return E.article(E.h2(identifier), E.p("Deleted, or no longer public"), _fields(header, skip=1))
        links = E.nav(self._link("Other formats", verb="ListMetadataFormats", identifier=identifier))
        if identifier.startswith(("http://", "https://")):
            links.append(E.a("The resource itself", href=identifier))
        parts = [part[0] for part in element.iterchildren("{*}metadata", "{*}index", "{*}about")]
        prefix = self._arguments.get("metadataPrefix", "oai_dc")
        index = {"indexPrefix": self._arguments["indexPrefix"]} if "indexPrefix" in self._arguments else {}
        title = self._link(identifier, verb="GetRecord", identifier=identifier, metadataPrefix=prefix, **index)
        shown = [_fields(part) if etree.QName(part).localname == "dc" else _xml_source(part) for part in parts]
        return E.article(E.h2(title), links, _fields(header, skip=1), *shown)

    def _link(self, text: str, **arguments: str) -> Element:
        return E.a(text, href=f"{self._page_url}?{urlencode(arguments)}")


def _fields(element: Element, skip: int = 0) -> Element:
    """Returns the texts inside an element as a definition list, without the first `skip` of them."""
    leaves = [each for each in element.iterdescendants("*") if not len(each) and each.text][skip:]
    return E.dl(*(part for each in leaves for part in (E.dt(etree.QName(each).localname), E.dd(each.text or ""))))


def _xml_source(element: Element) -> Element:
    """Returns an element as indented XML, with long texts and long lists of children shortened."""
    for each in element.iter("*"):
        if len(each.text or "") > _MAX_TEXT:
            each.text = f"{each.text:.200}…"
        if len(each) > _MAX_CHILDREN:
            each[_MAX_CHILDREN:] = [etree.Comment(f" and {len(each) - _MAX_CHILDREN} more ")]
    etree.indent(element)
    return E.pre(etree.tostring(element, encoding="unicode", with_tail=False))
