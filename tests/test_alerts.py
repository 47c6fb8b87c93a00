import email
import email.policy
import sqlite3
from contextlib import closing

import feedparser
import pytest
from aiosmtpd.controller import Controller

from modoai.portal import alerts
from tests.support.servers import free_port
from tests.support.shelf import PAPERS
from tests.test_portal import HARBOUR, HOSTILE, TIDES

each_format = pytest.mark.parametrize("kind", ["rss", "atom"])


def feed(shelf, **query):
    parsed = feedparser.parse(shelf.get("/feed", **query).data)
    assert not parsed.bozo and parsed.version.startswith(query.get("format", "rss"))
    return parsed.entries


def age(shelf, modoai, days):
    with closing(sqlite3.connect(shelf.store / "store.sqlite")) as db, db:
        db.execute("UPDATE records SET first_seen = first_seen - ? * 86400", (days,))
    modoai("reindex", "--store", shelf.store)


@each_format
def test_a_feed_has_what_was_first_seen_lately(shelf, modoai, kind):
    repository = shelf.add()
    assert {entry.title for entry in feed(shelf, q="tides", format=kind)} == {TIDES, HARBOUR}
    assert [entry.link for entry in feed(shelf, q="tides", written="2020", format=kind)] == [
        "https://example.org/tides"
    ]
    age(shelf, modoai, 40)
    repository.now = "2020-07-01T00:00:00Z"
    shelf.put(repository, {"tides": {**PAPERS["tides"], "subject": "restamped"}, "new": {"title": "New tides"}})
    shelf.harvest()
    assert [entry.title for entry in feed(shelf, q="tides", format=kind)] == ["New tides"]
    newest, *others = feed(shelf, q="tides", days=50, format=kind)
    assert newest.title == "New tides" and len(others) == 2 and shelf.get(newest.link[16:]).status_code == 200


@each_format
def test_harvested_text_stays_text_in_a_feed(shelf, kind):
    shelf.add({"x": HOSTILE})
    (entry,) = feed(shelf, q="reef \x01<b>", format=kind)
    assert (
        entry.link.startswith("http://localhost/record/") and "alert(1)" in entry.title and "onerror" in entry.summary
    )
    for detail in (entry.title_detail, entry.summary_detail):
        assert detail.type == "text/plain" or "<" not in detail.value


class Postbox:
    def __init__(self):
        self.mail, self.refusals = [], []

    async def handle_DATA(self, server, session, envelope):
        if self.refusals:
            return self.refusals.pop()
        self.mail.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        return "250 OK"


@pytest.fixture
def postbox(shelf, modoai, tmp_path, monkeypatch):
    monkeypatch.setattr(alerts, "PAUSES", (0, 0))
    box, port = Postbox(), free_port()

    def send(subscription='query = "tides"'):
        (tmp_path / "c.toml").write_text(
            f'[smtp]\nfrom = "Coast <alerts@example.org>"\nhost = "127.0.0.1"\nport = {port}\n'
            f'[[subscriptions]]\nemail = "reader@example.org"\n{subscription}'
        )
        return modoai("alerts", "--store", shelf.store, "--config", tmp_path / "c.toml")

    box.send, server = send, Controller(box, hostname="127.0.0.1", port=port)
    server.start()
    yield box
    server.stop()


def test_each_record_is_mailed_once(shelf, postbox):
    repository = shelf.add()
    assert postbox.send().status == postbox.send().status == 0
    ((recipients, message),) = postbox.mail
    assert recipients == ["reader@example.org"] and TIDES in message.get_content() and "2 new" in message["Subject"]
    repository.now = "2020-07-01T00:00:00Z"
    shelf.put(repository, {"tides": {**PAPERS["tides"], "subject": "edited"}, "new": {"title": "Gezeiten für tides"}})
    shelf.harvest()
    postbox.send()
    text = postbox.mail[1][1].get_content()
    assert "Gezeiten für" in text and TIDES not in text


def test_a_subscription_can_filter(shelf, postbox):
    shelf.add()
    postbox.send('written = 2020\ntype = "Article"\ndays = 7')
    assert "1 new" in postbox.mail[0][1]["Subject"]


@pytest.mark.parametrize(("refusals", "status"), [(["451 later"] * 2, 0), (["451 later"] * 3, 1), (["554 never"], 1)])
def test_a_failed_delivery_is_tried_again(shelf, postbox, refusals, status):
    shelf.add()
    postbox.refusals = list(refusals)
    outcome = postbox.send()
    assert (outcome.status, len(postbox.mail), refusals[0] in outcome.err) == (status, 1 - status, bool(status))
    assert postbox.send().status == 0 and len(postbox.mail) == 1


def test_no_text_becomes_a_mail_header(shelf, postbox):
    shelf.add({"x": HOSTILE})
    assert postbox.send('query = "reef\\nBcc: y@example.org =?utf-8?q?=0ABcc:_z@example.org?="').status == 0
    ((recipients, message),) = postbox.mail
    assert recipients == ["reader@example.org"] and "Bcc" not in message and "\n" not in message["Subject"]
    assert message.get_content_type() == "text/plain" and "\nBcc" not in message.get_content()


@pytest.mark.parametrize(("text", "message"), [("qery = 'a'", "did you mean query?"), ("written = 'May'", "YYYY")])
def test_a_mistake_in_a_subscription_is_named(shelf, postbox, text, message):
    outcome = postbox.send(text)
    assert outcome.status == 2 and message in outcome.err
