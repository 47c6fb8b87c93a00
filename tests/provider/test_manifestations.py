import base64

from hypothesis import given
from hypothesis import strategies as st

from tests.support.site import HOME

FORMS = ["report.docx", "report.html", "report.pdf"]


def relations(reply):
    return [url.removeprefix(HOME) for url in reply.texts("relation")]


def test_forms_become_one_record_that_lists_each(make_site):
    site = make_site([*FORMS, "report.png", "d/report.pdf", "report.v2.pdf"], manifestations=True)
    assert site.paths() == {"/report.html", "/report.png", "/d/report.pdf", "/report.v2.pdf"}
    assert relations(site.record("/report.html")) == ["/report.pdf", "/report.docx"]
    package = site.record("/report.html", "oai_didl")
    contents = [base64.b64decode(each.text) for each in package.root.xpath("//*[@encoding]")]
    assert contents == [b"report.html", b"report.pdf", b"report.docx"] and len(package.all("digest")) == 3
    assert "/report.html" in site.paths(set="mime:application:pdf")


def test_it_is_off_by_default_and_the_order_can_be_chosen(make_site):
    assert len(make_site(FORMS).paths()) == 3
    assert make_site(FORMS, manifestations=["application/pdf", ".HTML"]).paths() == {"/report.pdf", "/report.docx"}


def test_each_forms_own_visibility_holds(make_site):
    site = make_site(FORMS, manifestations=True)
    site.write(".htaccess", site.accounts(ann="pw") + "<Files report.html>\nRequire user ann\n</Files>")
    (page,) = site.pages("ListRecords", "oai_didl")
    assert [header.path for header in page.headers] == ["/report.pdf"] and "report.html" not in page.text
    assert site.visitor("ann:pw").paths() == {"/report.html"}


def test_a_change_to_any_form_is_a_change_to_the_record(make_site):
    site = make_site(FORMS[2:], manifestations=True)
    site.changes()
    site.write("report.docx")
    assert site.changes() == {"/report.pdf": True}
    site.write("report.html")
    assert site.changes() == {"/report.html": True, "/report.pdf": False, "/report.docx": False}
    (site.root / "report.html").unlink()
    assert site.changes().items() >= {"/report.html": False, "/report.pdf": True}.items()


STEPS = st.tuples(
    st.sampled_from(["write", "write", "delete", "harvest", "switch"]), st.sampled_from([*FORMS, "a.pdf"])
)


@given(st.lists(STEPS, max_size=14), st.booleans())
def test_incremental_harvests_end_where_a_full_one_does(make_site, steps, grouped):
    site, held = make_site(["keep.txt"], manifestations=grouped, page_bytes=1), {}

    def take(since):
        pages = list(site.pages("ListRecords", from_=since))
        records = {header.path: not header.deleted and relations(page) for page in pages for header in page.headers}
        return pages[0].date, records

    since = None
    for action, name in [*steps, ("harvest", "")]:
        if action == "write":
            site.write(name)
        elif action == "delete":
            (site.root / name).unlink(missing_ok=True)
        elif action == "switch":
            site.restart(manifestations=(grouped := not grouped), page_bytes=1)
        else:
            since, records = take(since)
            held |= records
    live = [{path: forms for path, forms in each.items() if forms is not False} for each in (held, take(None)[1])]
    assert live[0] == live[1]
