import email
import email.policy
import sqlite3
import time
from contextlib import closing
from types import SimpleNamespace

import feedparser
import pytest
from aiosmtpd.controller import Controller

from modoai.portal import alerts, new_documents
from tests.portal.test_portal import HARBOUR, HOSTILE, TIDES
from tests.support.portal_site import PAPERS
from tests.support.servers import free_port

each_format = pytest.mark.parametrize("kind", ["rss", "atom"])


def feed(portal, **query):
    parsed = feedparser.parse(portal.get("/feed", **query).data)
    assert not parsed.bozo and parsed.version.startswith(query.get("format", "rss"))
    return parsed.entries


def age(portal, modoai, days):
    with closing(sqlite3.connect(portal.store / "store.sqlite")) as db, db:
        db.execute("UPDATE records SET first_seen = first_seen - ? * 86400", (days,))
    modoai("reindex", "--store", portal.store)


@each_format
def test_a_feed_has_what_was_first_seen_lately(portal, modoai, kind):
    repository = portal.add()
    assert {entry.title for entry in feed(portal, q="tides", format=kind)} == {TIDES, HARBOUR}
    assert [entry.link for entry in feed(portal, q="tides", written="2020", format=kind)] == [
        "https://example.org/tides"
    ]
    age(portal, modoai, 40)
    repository.now = "2020-07-01T00:00:00Z"
    portal.put(repository, {"tides": {**PAPERS["tides"], "subject": "restamped"}, "new": {"title": "New tides"}})
    portal.harvest()
    assert [entry.title for entry in feed(portal, q="tides", format=kind)] == ["New tides"]
    newest, *others = feed(portal, q="tides", days=50, format=kind)
    assert newest.title == "New tides" and len(others) == 2 and portal.get(newest.link[16:]).status_code == 200


@each_format
def test_harvested_text_stays_text_in_a_feed(portal, kind):
    portal.add({"x": HOSTILE})
    (entry,) = feed(portal, q="reef \x01<b>", format=kind)
    assert (
        entry.link.startswith("http://localhost/record/") and "alert(1)" in entry.title and "onerror" in entry.summary
    )
    for detail in (entry.title_detail, entry.summary_detail):
        assert detail.type == "text/plain" or "<" not in detail.value


class MailServer:
    def __init__(self):
        self.mail, self.refusals = [], []

    async def handle_DATA(self, server, session, envelope):
        if self.refusals:
            return self.refusals.pop()
        self.mail.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        return "250 OK"


@pytest.fixture
def mail_server(portal, modoai, tmp_path, monkeypatch):
    monkeypatch.setattr(alerts, "PAUSES", (0, 0))
    mailbox, port = MailServer(), free_port()

    def send(subscription='query = "tides"', smtp='from = "Coast <alerts@example.org>"'):
        (tmp_path / "c.toml").write_text(
            f'[smtp]\n{smtp}\nhost = "127.0.0.1"\nport = {port}\n'
            f'[[subscriptions]]\nemail = "reader@example.org"\n{subscription}'
        )
        return modoai("alerts", "--store", portal.store, "--config", tmp_path / "c.toml")

    mailbox.send, server = send, Controller(mailbox, hostname="127.0.0.1", port=port)
    server.start()
    yield mailbox
    server.stop()


def test_each_record_is_mailed_once(portal, mail_server):
    repository = portal.add()
    assert mail_server.send().status == mail_server.send().status == 0
    ((recipients, message),) = mail_server.mail
    assert recipients == ["reader@example.org"] and TIDES in message.get_content() and "2 new" in message["Subject"]
    repository.now = "2020-07-01T00:00:00Z"
    portal.put(repository, {"tides": {**PAPERS["tides"], "subject": "edited"}, "new": {"title": "Gezeiten für tides"}})
    portal.harvest()
    mail_server.send()
    text = mail_server.mail[1][1].get_content()
    assert "Gezeiten für" in text and TIDES not in text


def test_a_subscription_can_filter(portal, mail_server):
    portal.add()
    mail_server.send('written = 2020\ntype = "Article"\ndays = 7')
    assert "1 new" in mail_server.mail[0][1]["Subject"]


@pytest.mark.parametrize(("refusals", "status"), [(["451 later"] * 2, 0), (["451 later"] * 3, 1), (["554 never"], 1)])
def test_a_failed_delivery_is_tried_again(portal, mail_server, refusals, status):
    portal.add()
    mail_server.refusals = list(refusals)
    outcome = mail_server.send()
    assert (outcome.status, len(mail_server.mail), refusals[0] in outcome.err) == (status, 1 - status, bool(status))
    assert mail_server.send().status == 0 and len(mail_server.mail) == 1


def test_no_text_becomes_a_mail_header(portal, mail_server):
    portal.add({"x": HOSTILE})
    assert mail_server.send('query = "reef\\nBcc: y@example.org =?utf-8?q?=0ABcc:_z@example.org?="').status == 0
    ((recipients, message),) = mail_server.mail
    assert recipients == ["reader@example.org"] and "Bcc" not in message and "\n" not in message["Subject"]
    assert message.get_content_type() == "text/plain" and "\nBcc" not in message.get_content()


@pytest.mark.parametrize(("text", "message"), [("qery = 'a'", "did you mean query?"), ("written = 'May'", "YYYY")])
def test_a_mistake_in_a_subscription_is_named(portal, mail_server, text, message):
    outcome = mail_server.send(text)
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize("text", ['query = "tides type:pfd"', 'type = "pfd"'])
def test_a_subscription_that_can_match_nothing_gets_a_note(portal, mail_server, text):
    portal.add()
    outcome = mail_server.send(text)
    assert outcome.status == 0 and "No record has the type “pfd”. Use one of these: Article" in outcome.err


def test_a_record_with_a_new_title_or_link_is_not_mailed_again(portal, mail_server):
    repository = portal.add()
    mail_server.send()
    repository.now = "2020-07-01T00:00:00Z"
    portal.put(repository, {"harbour": {"title": "Walls and tides"}, "tides": {"title": "Tides"}})
    portal.harvest()
    assert mail_server.send().status == 0 and len(mail_server.mail) == 1


def test_a_later_copy_is_not_mailed_when_the_first_grows_old(portal, mail_server, modoai):
    portal.add()
    mail_server.send()
    age(portal, modoai, 20)
    portal.add()
    mail_server.send()
    age(portal, modoai, 20)
    assert mail_server.send().status == 0 and len(mail_server.mail) == 1


@pytest.mark.parametrize(("refusals", "size"), [(["554 never"], 2), ([], 1)])
def test_what_had_to_wait_is_mailed_even_when_no_longer_new(portal, mail_server, monkeypatch, refusals, size):
    monkeypatch.setattr(alerts, "DIGEST_SIZE", size)
    portal.add()
    mail_server.refusals = list(refusals)
    mail_server.send()
    monkeypatch.setattr(new_documents, "time", SimpleNamespace(time=lambda: time.time() + 40 * 86_400))
    assert mail_server.send().status == mail_server.send().status == 0
    text = "".join(message.get_content() for _, message in mail_server.mail)
    assert text.count(TIDES) == text.count(HARBOUR) == 1


@pytest.mark.parametrize("name", ["Küste, Inc.: news", '"Küste, Inc.: news"'])
def test_the_senders_name_may_hold_punctuation(portal, mail_server, name):
    portal.add()
    mail_server.send(smtp=f"from = '{name} <alerts@example.org>'")
    (sender,) = mail_server.mail[0][1]["From"].addresses
    assert (sender.display_name, sender.addr_spec) == ("Küste, Inc.: news", "alerts@example.org")


def test_a_login_that_cannot_be_sent_is_named(portal, mail_server):
    outcome = mail_server.send(smtp='from = "a@example.org"\nuser = "jürgen"')
    assert outcome.status == 2 and "ASCII" in outcome.err


def test_a_digest_has_the_passage_and_its_link(portal, mail_server, make_site, host):
    url = host(make_site({"a.html": "<h1>Guide</h1>Start<h2 id=neap>Neap</h2><p>Calm tides<p>Bcc: x@example.org"}))
    portal.harvest(f"{url}/modoai", "--index", "text")
    mail_server.send()
    lines = mail_server.mail[0][1].get_content().splitlines()
    assert "  Calm tides Bcc: x@example.org" in lines and f"  Neap: {url}/a.html#neap" in lines


@pytest.mark.parametrize(
    ("settings", "contact"),
    [("", "alerts@example.org"), ('[portal]\nadmin_email = "ops@example.org"', "ops@example.org")],
)
def test_a_digest_says_how_to_unsubscribe(portal, mail_server, settings, contact):
    portal.add()
    mail_server.send(f'query = "tides für {"é" * 500}"\n{settings}')
    ((_, message),) = mail_server.mail
    header = dict(message.raw_items())["List-Unsubscribe"]
    assert header.startswith(f"<mailto:{contact}?subject=Unsubscribe%20reader%40example.org%20from%20tides%20f%C3%BCr")
    assert header.endswith(">") and header.split() == [header] and f"write to {contact}" in message.get_content()


def test_a_mirror_of_old_documents_is_not_mailed(portal, modoai, mail_server):
    portal.add()
    age(portal, modoai, 40)
    portal.add({**PAPERS, "new": {"title": "New tides"}}, "Mirror")
    mail_server.send()
    ((_, message),) = mail_server.mail
    assert "1 new" in message["Subject"] and "New tides" in message.get_content()
