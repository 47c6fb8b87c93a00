"""Promise 1, no leak, and its counterpart: a change in who may see a file is a change."""

import base64
import re
import time
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from werkzeug import Response

from tests.support.apps import Scripted


@pytest.fixture
def site(make_site):
    site = make_site(["open.txt", "p/a.txt"])
    site.login = site.accounts(ann="pw", bob="pw")
    site.protect = lambda rule: site.write("p/.htaccess", site.login + rule)
    return site


@pytest.mark.on_both_catalogs
def test_a_tombstone_goes_to_those_who_lost_the_file(site):
    ann, bob = site.visitor("ann:pw"), site.visitor("bob:pw")
    for visitor in (site, ann, bob):
        visitor.changes()
    site.protect("Require valid-user")
    assert (site.changes(), ann.changes(), bob.changes()) == ({"/p/a.txt": False}, *[{"/p/a.txt": True}] * 2)
    site.protect("Require user ann")
    assert (bob.changes(), ann.changes()) == ({"/p/a.txt": False}, {"/p/a.txt": True})
    (site.root / "p/.htaccess").unlink()
    assert site.changes() == bob.changes() == {"/p/a.txt": True}


def test_a_tombstone_does_not_move_when_the_hidden_file_changes(site):
    site.changes()
    site.protect("Require user ann")
    before = site.headers()
    time.sleep(2)
    site.write("p/a.txt", "edited")
    assert site.headers() == before
    (site.root / "p/a.txt").unlink()
    assert site.headers() == before


def test_group_and_password_files_count_as_rules(site):
    (site.folder / "groups").write_text("staff: ann")
    site.protect("Require group staff")
    ann, bob = site.visitor("ann:pw"), site.visitor("bob:pw")
    ann.changes(), bob.changes()
    (site.folder / "groups").write_text("staff: bob")
    assert (ann.changes(), bob.changes()) == ({"/p/a.txt": False}, {"/p/a.txt": True})
    site.accounts(ann="pw")
    assert bob.changes() == {"/p/a.txt": False}


@pytest.mark.on_both_catalogs
def test_a_new_password_keeps_the_tombstones_and_a_new_user_gets_none(site):
    site.protect("Require valid-user")
    site.visitor("ann:pw").changes()
    (site.root / "p/a.txt").unlink()
    site.changes()
    site.accounts(ann="new", cy="pw")
    assert site.visitor("ann:new").changes() == {"/open.txt": True, "/p/a.txt": False}
    assert site.visitor("cy:pw").changes() == site.visitor("ann:guess").changes() == {"/open.txt": True}


def test_a_rule_added_during_a_list_holds_for_its_next_page(site):
    site.write("p/b.txt")
    site.write("z.txt")
    site.restart(page_bytes=1)
    pages = site.pages("ListRecords", "oai_didl")
    first = [header.path for header in next(pages).headers]
    site.protect("Require user ann")
    rest = list(pages)
    assert first == ["/open.txt"]
    assert [header.path for page in rest for header in page.headers if not header.deleted] == ["/z.txt"]


FOLDERS = ["", "d/", "d/e/", "f/"]
# Each rule with those whom it admits. "office" is anonymous, from 10.0.0.1.
ADMITS = {
    "Require all granted": {"anonymous", "office", "ann", "bob", "guesser"},
    "Require all denied": set(),
    "Require valid-user": {"ann", "bob"},
    "Require user ann": {"ann"},
    "Require ip 10.0.0.1": {"office"},
    "Require user bob\nRequire ip 10.0.0.0/8": {"bob", "office"},
}
CALLERS = {
    "anonymous": (None, "203.0.113.1"),
    "office": (None, "10.0.0.1"),
    "ann": ("ann:pw", "203.0.113.1"),
    "bob": ("bob:pw", "203.0.113.1"),
    "guesser": ("ann:guess", "203.0.113.1"),
}
TYPES = ["txt", "html", "png", "pdf", "css", "json", "svg", "zip"]
FILES = st.tuples(
    st.sampled_from(FOLDERS),
    st.sampled_from(["plain", "plain", "plain", "dot", "backup", "excluded", "shut", "app-ann", "app-nobody"]),
    st.booleans(),
)


def transcript(visitor, names):
    """All that the visitor can learn, less what differs between any two catalogs or moments."""
    replies = [visitor.ask(verb) for verb in ("Identify", "ListSets")]
    for verb, prefix in (("ListIdentifiers", "oai_dc"), ("ListRecords", "tf_basic")):
        replies += visitor.pages(verb, prefix)
    for kind in ("text", "image", "application"):
        replies += visitor.pages(set=f"mime:{kind}")
    for name in names:
        replies += [visitor.record(f"/{name}"), visitor.ask("ListMetadataFormats", identifier=f"{visitor.base}/{name}")]
    lists = [visitor.get(f"/modoai/{name}.xml").text for name in ("sitemap", "resourcelist", "changelist")]
    said = [re.sub(r"(?!200)\d{4}-\d\d-\d\dT[\d:]+Z", "NOW", text) for text in lists]
    for reply in replies:
        text = re.sub(r"<catalog>\w+|resumptionToken=\"[^\"]*\"", "", reply.text)
        if reply.token:
            text = text.replace(
                reply.token, zlib.decompress(base64.urlsafe_b64decode(reply.token + "==")[12:], -15).decode()
            )
        said.append(re.sub(r"(?!200)\d{4}-\d\d-\d\dT[\d:]+Z|\b(?!1[01])\d{10}\b", "NOW", text))
    return said


@pytest.mark.on_both_catalogs
@pytest.mark.on_both_interfaces
@given(
    st.lists(FILES, min_size=3, max_size=len(TYPES)),
    st.dictionaries(st.sampled_from(FOLDERS[1:]), st.sampled_from(sorted(ADMITS))),
    st.sampled_from(sorted(CALLERS)),
    st.booleans(),
    st.booleans(),
)
@settings(max_examples=settings().max_examples // 2)  # Each example takes a second.
def test_a_caller_cannot_tell_a_site_from_one_without_the_files_hidden_from_them(
    make_site, files, rules, who, wrap, grouped
):
    options = {"app": Scripted if wrap else None, "page_bytes": 1, "exclude": ["excluded*"]}
    options["manifestations"] = grouped and TYPES
    real, twin = make_site(**options), make_site(**options)
    for folder, rule in rules.items():
        real.write(f"{folder}.htaccess", real.accounts(ann="pw", bob="pw") + rule)

    def only_ann(request):
        known = request.headers.get("Authorization") == "Basic " + base64.b64encode(b"ann:pw").decode()
        return None if known else Response("Log in")

    names, doomed = [], []
    for number, (folder, kind, is_deleted) in enumerate(files):
        stem = {"dot": ".work", "excluded": "excluded"}.get(kind, "work")
        name = f"{folder}{stem}.{TYPES[number]}{'~' * (kind == 'backup')}"
        rule = next((rules[above] for above in (folder, folder[:2]) if above in rules), "Require all granted")
        by_app = kind.startswith("app") and (not wrap or (kind, who) == ("app-ann", "ann"))
        for site in (real, twin) if who in ADMITS[rule] and (kind == "plain" or by_app) else (real,):
            file = site.write(name, f"word{number}", mtime=1_000_000_000 + number)
            file.chmod(0 if kind == "shut" else 0o644)
            doomed += [file] * is_deleted
        if wrap and kind.startswith("app"):
            real.wrapped.routes[f"/{name}"] = only_ann if kind == "app-ann" else lambda request: Response("", 404)
        names.append(name)

    for site in (real, twin):
        site.write("keep.bin", mtime=1_100_000_000)
        for login, address in CALLERS.values():
            site.visitor(login, address).paths()
    for file in doomed:
        file.unlink()
    assert transcript(real.visitor(*CALLERS[who]), names) == transcript(twin.visitor(*CALLERS[who]), names)
