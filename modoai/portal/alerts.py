"""E-mail digests of what is new. A record is noted as sent only once the mail server has taken its digest."""

import os
import smtplib
import ssl
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from email.message import EmailMessage
from email.utils import formatdate, make_msgid, parseaddr
from typing import NamedTuple

from modoai.harvester.store import Store
from modoai.portal import results
from modoai.portal.asking import Asked
from modoai.portal.library import Edition
from modoai.portal.rendering import render
from modoai.search.engine import Hit
from modoai.search.fields import digest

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
    asked: Asked

    @property
    def key(self) -> str:
        """Without the days, so that a wider window repeats nothing."""
        return digest(self.email.lower(), self.asked.but(days=None, written=""))


class Delivery(NamedTuple):
    email: str
    query: str
    records: int
    error: str | None = None


def send_all(
    store: Store, edition: Edition, subscriptions: Sequence[Subscription], smtp: Smtp, name: str, home: str | None
) -> Iterator[Delivery]:
    for subscription in subscriptions:
        rows = store.db.execute("SELECT record FROM alerted WHERE subscription = ?", (subscription.key,))
        sent = {record for (record,) in rows}
        new = [
            hit for hit in results.newest(edition, subscription.asked, MAX_CONSIDERED) if sent.isdisjoint(_names(hit))
        ]
        hits, waiting = new[-DIGEST_SIZE:], max(0, len(new) - DIGEST_SIZE)
        error = _deliver(_compose(subscription, hits, waiting, smtp.sender, name, home), smtp) if hits else None
        if not error:
            with store.transaction():
                noted = [(subscription.key, each) for hit in hits for each in _names(hit)]
                store.db.executemany("INSERT OR IGNORE INTO alerted VALUES (?, ?)", noted)
        yield Delivery(subscription.email, subscription.asked.q, len(hits), error)


def _names(hit: Hit) -> list[str]:
    return [f"{each.marks.source:x} {each.marks.path:x} {each.marks.address:x}" for each in (hit, *hit.copies)]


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
        except OSError as fault:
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
