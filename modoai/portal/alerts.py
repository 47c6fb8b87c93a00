"""E-mail digests of new records. A record counts as sent only after the mail server has accepted its digest."""

import os
import smtplib
import ssl
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from email.message import EmailMessage
from email.policy import Policy
from email.utils import formatdate, make_msgid, parseaddr
from typing import NamedTuple
from urllib.parse import quote

from modoai.harvester.store.sent_alerts import SentAlerts
from modoai.harvester.store.store import Store
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.new_documents import NewDocuments
from modoai.portal.rendering import render
from modoai.portal.search_params import SearchParams
from modoai.search.engine import Hit
from modoai.search.fields import digest
from modoai.search.folding import DatedHit
from modoai.search.snippets import Snippets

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
    repairs: Sequence[str] = ()
    """What is wrong with the subscription's search."""


class Sender(NamedTuple):
    """The portal on whose behalf the digests are sent."""

    name: str
    home: str | None
    admin_email: str | None


class _UnbrokenHeader(str):
    """A header that is written on one line. The usual folding would encode a long URL, which then no longer works."""

    name = "List-Unsubscribe"

    def fold(self, *, policy: Policy) -> str:
        return f"{self.name}: {self}{policy.linesep}"


def send_all(
    store: Store, snapshot: IndexSnapshot, subscriptions: Sequence[Subscription], smtp: Smtp, sender: Sender
) -> Iterator[Delivery]:
    for subscription in subscriptions:
        sent = SentAlerts(store, subscription.key)
        found = NewDocuments(snapshot, subscription.params)
        sent_ids = sent.record_ids()
        new, known = list[DatedHit](), list[DatedHit]()
        # A record that an earlier run could not send is included, even if it is now older than the subscription's days.
        for document in found.newest(MAX_CONSIDERED, or_since=sent.backlog_start()):
            (new if sent_ids.isdisjoint(_record_ids([document])) else known).append(document)
        # Record the copies of sent records. Otherwise a copy would look new once the sent one is deleted.
        with store.transaction():
            sent.add(set(_record_ids(each for each in known if len(each.copies) > 1)) - sent_ids)
        due, waiting = new[-DIGEST_SIZE:], new[:-DIGEST_SIZE]
        error = None
        if due:
            hits = [each.hit for each in due]
            error = _deliver(_compose(subscription, hits, found.snippets, len(waiting), smtp.sender, sender), smtp)
        unsent = new if error else waiting
        with store.transaction():
            if not error:
                sent.add(_record_ids(due))
            sent.set_backlog_start(unsent[-1].first_seen if unsent else None)
        yield Delivery(subscription.email, subscription.params.q, len(due), error, found.repairs)


def _record_ids(documents: Iterable[DatedHit]) -> Iterator[str]:
    """Yields two ids for each copy of each document.

    The first id needs no stored fields to be loaded, but changes with the record's title or link. The second never
    changes.
    """
    for document in documents:
        for each in document.copies:
            keys = each.duplicate_keys
            yield f"{keys.source:x} {keys.path:x} {keys.address:x}"
            yield each.display["name"]


def _compose(
    subscription: Subscription, hits: Sequence[Hit], snippets: Snippets, waiting: int, from_: str, sender: Sender
) -> EmailMessage:
    contact = sender.admin_email or parseaddr(from_)[1]
    values = {"hits": hits, "snippets": snippets, "waiting": waiting, "contact": contact}
    text = render("digest.txt", name=sender.name, home=sender.home, params=subscription.params, **values)
    subject, _, body = text.partition("\n")
    message = EmailMessage()
    # A subject that looks like an encoded word would be decoded, and could then hold a line break.
    message["Subject"] = subject.replace("=?", "= ?")
    message["From"] = from_
    message["To"] = subscription.email
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = make_msgid(domain=parseaddr(from_)[1].rpartition("@")[2])
    message["Auto-Submitted"] = "auto-generated"
    message[_UnbrokenHeader.name] = _UnbrokenHeader(f"<{_unsubscribe_url(subscription, contact)}>")
    message.set_content(body, cte="quoted-printable")
    return message


def _unsubscribe_url(subscription: Subscription, contact: str) -> str:
    """Returns a `mailto:` URL (RFC 2369). Only the operator can end a subscription, since it is in their file."""
    # The limit keeps the header within the 998 characters that a line of mail may have.
    subject = f"Unsubscribe {subscription.email} from {subscription.params.q or 'everything'}".encode()[:200]
    return f"mailto:{quote(contact, safe='@')}?subject={quote(subject.decode(errors='ignore'), safe='')}"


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
