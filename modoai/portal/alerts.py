"""E-mail digests of new records. A record counts as sent only after the mail server has accepted its digest."""

import os
import smtplib
import ssl
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.message import EmailMessage
from email.utils import formatdate, make_msgid, parseaddr
from typing import NamedTuple

from modoai.harvester.store.sent_alerts import SentAlerts
from modoai.harvester.store.store import Store
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.rendering import render
from modoai.portal.search_params import ALERT_DAYS, SearchParams
from modoai.search.engine import Hit, Order
from modoai.search.fields import digest
from modoai.search.folding import FoldedSearch
from modoai.search.query import Range, all_of

DIGEST_SIZE = 500
"""The most records in one digest. The others wait for the next digest."""
MAX_CONSIDERED = 200_000
PAUSES = (1, 4)
TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Smtp:
    sender: str
    host: str = "localhost"
    port: int = 25
    security: str = "none"
    """One of "none", "starttls" and "tls"."""
    user: str | None = None
    password: str = field(default="", repr=False)
    ca_file: str | None = None


class Subscription(NamedTuple):
    email: str
    params: SearchParams

    @property
    def key(self) -> str:
        """Identifies the subscription in the store. It ignores the dates, so widening them sends nothing twice."""
        return digest(self.email.lower(), self.params.query_string(days=None, written=""))


class Delivery(NamedTuple):
    email: str
    query: str
    records: int
    error: str | None = None


def send_all(
    store: Store,
    snapshot: IndexSnapshot,
    subscriptions: Sequence[Subscription],
    smtp: Smtp,
    name: str,
    home: str | None,
) -> Iterator[Delivery]:
    for subscription in subscriptions:
        sent = SentAlerts(store, subscription.key)
        found = _search(snapshot, subscription.params, sent)
        sent_ids = sent.record_ids()
        new, known = list[Hit](), list[Hit]()
        for hit in found.hits(MAX_CONSIDERED, order=Order("seen")):
            (new if sent_ids.isdisjoint(_record_ids(found, [hit])) else known).append(hit)
        # Record the copies of sent records. Otherwise a later copy would look new once the sent one is too old.
        with store.transaction():
            sent.add(set(_record_ids(found, known)) - sent_ids)
        hits, waiting = new[-DIGEST_SIZE:], new[:-DIGEST_SIZE]
        error = _deliver(_compose(subscription, hits, len(waiting), smtp.sender, name, home), smtp) if hits else None
        unsent = new if error else waiting
        with store.transaction():
            if not error:
                sent.add(_record_ids(found, hits))
            sent.set_backlog_start(unsent[-1].display["seen"] if unsent else None)
        yield Delivery(subscription.email, subscription.params.q, len(hits), error)


def _search(snapshot: IndexSnapshot, params: SearchParams, sent: SentAlerts) -> FoldedSearch:
    """Returns the search for a subscription's recent matches.

    A record that an earlier run could not send is included, even if it is now older than the subscription's days.
    """
    since = max(0, int(time.time()) - (params.days or ALERT_DAYS) * 86_400)
    if (backlog_start := sent.backlog_start()) is not None:
        since = min(since, backlog_start)
    query = all_of(replace(params, days=None).query(snapshot.query_builder), Range("seen", since))
    return FoldedSearch(snapshot.corpus, query)


def _record_ids(found: FoldedSearch, hits: Iterable[Hit]) -> Iterator[str]:
    """Yields two ids for each hit and for each of its copies.

    The first id needs no stored fields to be loaded, but changes with the record's title or link. The second never
    changes.
    """
    for hit in hits:
        for each in found.with_all_copies(hit):
            keys = each.duplicate_keys
            yield f"{keys.source:x} {keys.path:x} {keys.address:x}"
            yield each.display["name"]


def _compose(
    subscription: Subscription, hits: Sequence[Hit], waiting: int, sender: str, name: str, home: str | None
) -> EmailMessage:
    text = render("digest.txt", name=name, home=home, params=subscription.params, hits=hits, waiting=waiting)
    subject, _, body = text.partition("\n")
    message = EmailMessage()
    # A subject that looks like an encoded word would be decoded, and could then hold a line break.
    message["Subject"] = subject.replace("=?", "= ?")
    message["From"] = sender
    message["To"] = subscription.email
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = make_msgid(domain=parseaddr(sender)[1].rpartition("@")[2])
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(body, cte="quoted-printable")
    return message


def _deliver(message: EmailMessage, smtp: Smtp) -> str | None:
    """Sends the message, with retries. Returns None, or the reason why it failed.

    A permanent refusal (5xx) is not retried before the next run.
    """
    for pause in (*PAUSES, None):
        try:
            _send_once(message, smtp)
        except smtplib.SMTPRecipientsRefused as refusal:
            ((code, reason),) = refusal.recipients.values()
        except smtplib.SMTPResponseException as refusal:
            code, reason = refusal.smtp_code, os.fsencode(refusal.smtp_error)
        except (OSError, UnicodeError) as error:  # An invalid host name raises UnicodeError.
            code, reason = 0, str(error).encode()
        else:
            return None
        if pause is None or code >= 500:
            break
        time.sleep(pause)
    status = f"{code} " if code else ""
    return f"{smtp.host} port {smtp.port}: {status}{reason.decode(errors='replace')}"


def _send_once(message: EmailMessage, smtp: Smtp) -> None:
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
        with suppress(OSError):  # The server has accepted the mail, even if QUIT fails.
            server.quit()
    finally:
        server.close()
