import gzip
import io
import re
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from urllib3 import HTTPResponse

from tests.support import needs, schemas
from tests.support.site import HOME, Reply

FILES = {"a.html": "<title>A</title>opera", "b.txt": "minora", "img/c.png": b"\x89PNG", "img/d.svg": "<svg/>"}
A = f"{HOME}/a.html"


@pytest.fixture
def site(make_site):
    return make_site(FILES)


def test_the_schemas_are_present_and_can_refuse(site):
    needs.shared("outside/schemas")
    root = site.record("/a.html", indexPrefix="tf_basic").root
    next(root.iter("{*}term")).set("freq", "0")
    with pytest.raises(etree.DocumentInvalid):
        schemas.validate(root)


@pytest.mark.parametrize(
    "arguments",
    [
        {"verb": "Identify"},
        {"verb": "ListSets"},
        {"verb": "ListMetadataFormats", "identifier": A},
        {"verb": "ListIndexFormats"},
        {"verb": "GetRecord", "identifier": A, "metadataPrefix": "oai_dc"},
        {"verb": "ListIdentifiers", "metadataPrefix": "oai_dc"},
        {"verb": "ListRecords", "metadataPrefix": "oai_didl"},
    ],
)
def test_get_and_post_give_the_same_answer(site, arguments):
    got, posted = Reply(site.get(f"/modoai?{urlencode(arguments)}")), Reply(site.get("/modoai", "POST", data=arguments))
    assert got.error is None
    assert etree.QName(got.root[2]).localname == arguments["verb"]
    for reply in (got, posted):  # The clock may reach the next second between the two requests.
        etree.strip_elements(reply.root, "{*}packedAt")
    assert etree.tostring(got.root[2]) == etree.tostring(posted.root[2])
    assert dict(got.root[1].attrib) == arguments


@pytest.mark.parametrize(
    ("query", "code"),
    [
        ("", "badVerb"),
        ("junk", "badVerb"),
        ("verb=identify", "badVerb"),
        ("verb=Identify&verb=Identify", "badVerb"),
        ("verb=Identify&set=mime", "badArgument"),
        ("verb=Identify&%01%ff=1", "badArgument"),
        ("verb=ListRecords", "badArgument"),
        ("verb=ListRecords&metadataPrefix=", "badArgument"),
        ("verb=ListRecords&metadataPrefix=a+b", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&metadataPrefix=oai_dc", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&set=mime:", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&from=2020-02-30", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&from=0000-01-01", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&from=2020-01-01T00:00:00", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&from=2020-01-01%0A", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&from=2021-01-01&until=2020-01-01", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&from=2020-01-01&until=2021-01-01T00:00:00Z", "badArgument"),
        ("verb=ListRecords&metadataPrefix=oai_dc&resumptionToken=x", "badArgument"),
        ("verb=GetRecord&metadataPrefix=oai_dc&identifier=%01", "badArgument"),
        ("verb=GetRecord&metadataPrefix=oai_dc&identifier=%ff", "badArgument"),
        ("verb=ListRecords&resumptionToken=junk", "badResumptionToken"),
        ("verb=ListRecords&resumptionToken=%C3%A9%22<", "badResumptionToken"),
        ("verb=ListSets&resumptionToken=junk", "badResumptionToken"),
        ("verb=ListRecords&metadataPrefix=marc", "cannotDisseminateFormat"),
        ("verb=ListRecords&metadataPrefix=oai_dc&indexPrefix=oai_dc", "cannotDisseminateFormat"),
        (f"verb=GetRecord&metadataPrefix=marc&identifier={A}", "cannotDisseminateFormat"),
        ("verb=GetRecord&metadataPrefix=oai_dc&identifier=invalid%22id", "idDoesNotExist"),
        ("verb=GetRecord&metadataPrefix=oai_dc&identifier=http://[%25zz", "idDoesNotExist"),
        (f"verb=GetRecord&metadataPrefix=oai_dc&identifier={HOME}/img/../a.html", "idDoesNotExist"),
        (f"verb=GetRecord&metadataPrefix=oai_dc&identifier={HOME}/%252e%252e/public/a.html", "idDoesNotExist"),
        (f"verb=GetRecord&metadataPrefix=oai_dc&identifier={HOME}/a.html%2500", "idDoesNotExist"),
        (f"verb=GetRecord&metadataPrefix=oai_dc&identifier={HOME}//a.html", "idDoesNotExist"),
        (f"verb=GetRecord&metadataPrefix=oai_dc&identifier={HOME}/a.html/", "idDoesNotExist"),
        (f"verb=GetRecord&metadataPrefix=oai_dc&identifier={HOME}/img", "idDoesNotExist"),
        (f"verb=GetRecord&metadataPrefix=oai_dc&identifier={HOME}/{'x' * 5000}", "idDoesNotExist"),
        ("verb=ListMetadataFormats&identifier=http://example.org/a.html", "idDoesNotExist"),
        ("verb=ListRecords&metadataPrefix=oai_dc&until=0001-01-01", "noRecordsMatch"),
        ("verb=ListRecords&metadataPrefix=oai_dc&from=9999-12-31", "noRecordsMatch"),
        ("verb=ListRecords&metadataPrefix=oai_dc&set=mime:ima", "noRecordsMatch"),
        ("verb=ListRecords&metadataPrefix=oai_dc&set=mime:*", "noRecordsMatch"),
    ],
    ids=lambda value: value[:90],
)
def test_a_bad_request_gets_the_protocols_error(site, query, code):
    reply = Reply(site.get("/modoai", query_string=query))
    assert reply.error == code
    assert bool(reply.root[1].attrib) == (code not in ("badVerb", "badArgument"))


NAMES = ["identifier", "metadataPrefix", "indexPrefix", "from", "until", "set", "resumptionToken"]


@given(
    st.sampled_from(["GetRecord", "ListRecords", "ListMetadataFormats", "ListSets"]),
    st.dictionaries(
        st.sampled_from(NAMES),
        st.sampled_from(["oai_dc", A]) | st.text() | st.text().map(f"{HOME}/{{}}".format),
        max_size=2,
    ),
)
def test_any_arguments_get_a_valid_response(site, verb, arguments):
    assert site.ask(verb, **arguments).date


def test_a_huge_post_is_refused(site):
    assert Reply(site.get("/modoai", "POST", data=b"verb=Identify&x=" + b"y" * 20_000_000)).error == "badArgument"


def test_other_methods_are_not_allowed(site):
    assert site.get("/modoai?verb=Identify", "PUT").status_code == 405


def test_the_envelope_is_as_the_official_validator_expects(site):
    text = site.ask("Identify").text
    assert re.search(
        r'<OAI-PMH xmlns="\S+".*xsi:schemaLocation="\S+ http://www.openarchives.org/OAI/2.0/OAI-PMH.xsd"', text
    )
    first_set = site.ask("ListSets").first("setSpec")
    assert site.headers(set=first_set)[0].sets == [first_set]


@pytest.mark.parametrize("base", ["http://localhost", "https://example.org:8443/my%20site", "http://[::1]:8000"])
@pytest.mark.parametrize("mount", ["/modoai", "/modoai/"])
def test_urls_follow_the_request(site, base, mount):
    visitor = site.visitor(base=base)
    assert Reply(visitor.get(f"{mount}?verb=Identify")).first("baseURL") == base + mount
    assert visitor.record("/a.html").first("identifier") == f"{base}/a.html"


def test_base_url_and_mount_override_the_request(make_site):
    site = make_site(FILES, base_url="https://example.org/site/", mount="oai/pmh/", name="A & B", admin_email="a@b.org")
    reply = Reply(site.get("/oai/pmh?verb=Identify"))
    assert [reply.first(name) for name in ("baseURL", "repositoryName", "adminEmail")] == [
        "https://example.org/site/oai/pmh",
        "A & B",
        "a@b.org",
    ]
    assert site.get("/modoai?verb=Identify").status_code == 404


def test_deleted_records_are_persistent_only_with_a_state_folder(make_site):
    assert make_site(FILES).ask("Identify").first("deletedRecord") == "persistent"
    assert make_site(FILES, state=None).ask("Identify").first("deletedRecord") == "transient"


@pytest.mark.parametrize(
    ("accepted", "coding"),
    [("gzip, ZSTD", "zstd"), ("zstd", "zstd"), ("zstd;q=0.5, gzip", "gzip"), ("*", "gzip"), ("zstd;q=0", None)],
)
def test_zstd_is_sent_only_to_those_who_name_it(site, accepted, coding):
    response = site.get("/modoai?verb=ListSets", headers={"Accept-Encoding": accepted})
    assert response.content_encoding == coding
    assert b"mime:image:png" in HTTPResponse(io.BytesIO(response.data), dict(response.headers)).data


def test_gzip_is_sent_only_to_those_who_take_it(site):
    packed = site.get("/modoai?verb=ListSets", headers={"Accept-Encoding": "br, gzip"})
    assert packed.headers["Content-Encoding"] == "gzip"
    assert b"mime:image:png" in gzip.decompress(packed.data)
    assert "Content-Encoding" not in site.get("/modoai?verb=ListSets", headers={"Accept-Encoding": "gzip;q=0"}).headers


def test_sets_are_a_hierarchy_of_the_types_held(site):
    assert set(site.ask("ListSets").texts("setSpec")) == {
        *("mime", "mime:image", "mime:image:png", "mime:image:svg_xml"),
        *("mime:text", "mime:text:html", "mime:text:plain"),
    }
    assert len(site.paths(set="mime")) == 4
    assert site.paths(set="mime:image") == {"/img/c.png", "/img/d.svg"}
    assert site.paths(set="mime:image:svg_xml") == {"/img/d.svg"}


def test_both_granularities_include_both_ends(make_site):
    site = make_site()
    for name, mtime in {"first": 1577836800, "last": 1577923199, "next": 1577923200}.items():
        site.write(name, mtime=mtime)
    assert site.paths(from_="2020-01-01", until="2020-01-01") == {"/first", "/last"}
    assert site.paths(from_="2020-01-01T23:59:59Z", until="2020-01-02T00:00:00Z") == {"/last", "/next"}
    assert site.ask("Identify").first("earliestDatestamp") == "2020-01-01T00:00:00Z"


def test_our_schemas_are_served_where_responses_say(site):
    urls = site.ask("ListMetadataFormats").texts("schema")
    for url in [url for url in urls if url.startswith(HOME)] + [f"{HOME}/modoai/schemas/extended.xsd"]:
        assert etree.fromstring(site.get(url.removeprefix(HOME)).data).get("targetNamespace")
