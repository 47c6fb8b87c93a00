"""E-mail digests of what is new. A record is noted as sent only once the mail server has taken its digest."""

import os
import smtplib
import ssl
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.message import EmailMessage
from email.utils import formatdate, make_msgid, parseaddr
from typing import NamedTuple

from modoai.harvester.store.store import Store
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.rendering import render
from modoai.portal.search_params import ALERT_DAYS, SearchParams
from modoai.search import duplicates
from modoai.search.engine import Hit, Order
from modoai.search.fields import digest
from modoai.search.query import Range, all_of

DIGEST_SIZE = 500
"""More than this wait for the next digest."""
MAX_CONSIDERED = 200_000
PAUSES = (1, 4)
TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Smtp:
    sender: str
    host: str = "localhost"
    port: int = 25
    security: str = "none"
    """Or "starttls", or "tls"."""
    user: str | None = None
    password: str = field(default="", repr=False)
    ca_file: str | None = None


class Subscription(NamedTuple):
    email: str
    asked: SearchParams

    @property
    def key(self) -> str:
        """Without the days, so that a wider window repeats nothing."""
        return digest(self.email.lower(), self.asked.but(days=None, written=""))

    @property
    def backlog_key(self) -> str:
        """Under this is noted when the oldest record that still waits was first seen."""
        return f"{self.key} backlog"


class Delivery(NamedTuple):
    email: str
    query: str
    records: int
    error: str | None = None


def send_all(
    store: Store, edition: IndexSnapshot, subscriptions: Sequence[Subscription], smtp: Smtp, name: str, home: str | None
) -> Iterator[Delivery]:
    for subscription in subscriptions:
        new = _unsent(store, edition, subscription)
        hits, waiting = new[-DIGEST_SIZE:], new[:-DIGEST_SIZE]
        error = _deliver(_compose(subscription, hits, len(waiting), smtp.sender, name, home), smtp) if hits else None
        with store.transaction():
            _note(store, subscription.key, () if error else hits)
            store.db.execute("DELETE FROM alerted WHERE subscription = ?", (subscription.backlog_key,))
            for oldest in (new if error else waiting)[-1:]:
                row = subscription.backlog_key, str(oldest.display["seen"])
                store.db.execute("INSERT INTO alerted VALUES (?, ?)", row)
        yield Delivery(subscription.email, subscription.asked.q, len(hits), error)


def _unsent(store: Store, edition: IndexSnapshot, subscription: Subscription) -> list[Hit]:
    """The newest first. What an earlier run had to leave stays due, even when it is no longer new."""
    asked, sent = subscription.asked, _noted(store, subscription.key)
    window = int(time.time()) - (asked.days or ALERT_DAYS) * 86_400
    since = min([max(0, window), *map(int, _noted(store, subscription.backlog_key))])
    query = all_of(replace(asked, days=None).query(edition.wording), Range("seen", since))
    new, known = list[Hit](), list[Hit]()
    for hit in duplicates.fold(edition.corpus.match(query, MAX_CONSIDERED, Order("seen"))).hits:
        (new if sent.isdisjoint(_names(hit)) else known).append(hit)
    # A later copy would otherwise pass for new once the one that was mailed has left the window.
    with store.transaction():
        _note(store, subscription.key, [hit for hit in known if hit.copies])
    return new


def _noted(store: Store, key: str) -> set[str]:
    return {record for (record,) in store.db.execute("SELECT record FROM alerted WHERE subscription = ?", (key,))}


def _note(store: Store, key: str, hits: Sequence[Hit]) -> None:
    rows = [(key, each) for hit in hits for each in _names(hit)]
    store.db.executemany("INSERT OR IGNORE INTO alerted VALUES (?, ?)", rows)


def _names(hit: Hit) -> Iterator[str]:
    """Marks tell most records without loading them, but change with a title or a link. The name never does."""
    for each in (hit, *hit.copies):
        yield f"{each.marks.source:x} {each.marks.path:x} {each.marks.address:x}"
        yield each.display["name"]


def _compose(
    subscription: Subscription, hits: Sequence[Hit], waiting: int, sender: str, name: str, home: str | None
) -> EmailMessage:
    text = render("digest.txt", name=name, home=home, asked=subscription.asked, hits=hits, waiting=waiting)
    subject, _, body = text.partition("\n")
    message = EmailMessage()
    # A subject that looks like an encoded word would be decoded, and could then hold a line break.
    message["Subject"] = subject.replace("=?", "= ?")
    message["From"], message["To"], message["Date"] = sender, subscription.email, formatdate(usegmt=True)
    message["Message-ID"] = make_msgid(domain=parseaddr(sender)[1].rpartition("@")[2])
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(body, cte="quoted-printable")
    return message


def _deliver(message: EmailMessage, smtp: Smtp) -> str | None:
    """Gives the reason if it failed. A refusal for good is not tried again before the next run."""
    for pause in (*PAUSES, None):
        try:
            _hand_over(message, smtp)
        except smtplib.SMTPRecipientsRefused as refusal:
            ((code, reason),) = refusal.recipients.values()
        except smtplib.SMTPResponseException as refusal:
            code, reason = refusal.smtp_code, os.fsencode(refusal.smtp_error)
        except (OSError, UnicodeError) as fault:  # The second is for a host's name that cannot be one.
            code, reason = 0, str(fault).encode()
        else:
            return None
        if pause is None or code >= 500:
            break
        time.sleep(pause)
    return f"{smtp.host} port {smtp.port}: {f'{code} ' * bool(code)}{reason.decode(errors='replace')}"


def _hand_over(message: EmailMessage, smtp: Smtp) -> None:
    context = ssl.create_default_context(cafile=smtp.ca_file) if smtp.security != "none" else None
    if smtp.security == "tls":
        server: smtplib.SMTP = smtplib.SMTP_SSL(smtp.host, smtp.port, timeout=TIMEOUT_SECONDS, context=context)
    else:
        server = smtplib.SMTP(smtp.host, smtp.port, timeout=TIMEOUT_SECONDS)
    try:
        if smtp.security == "starttls":
            server.starttls(context=context)
        if smtp.user:
            server.login(smtp.user, smtp.password)
        server.send_message(message)
        with suppress(OSError):  # The mail has been taken, whatever becomes of the goodbye.
            server.quit()
    finally:
        server.close()
