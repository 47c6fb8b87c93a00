"""Errors whose message is written for the user: one line, with the cause and the repair."""


class ModoaiError(Exception):
    """The work could not be done."""


class UsageError(ModoaiError, ValueError):
    """An argument or a setting is wrong."""


class Unavailable(ModoaiError):
    """A correct answer cannot be given just now. The message goes to the log, never to the caller."""


class Busy(Unavailable):
    """Nothing is wrong, but the caller has to wait `retry_after` seconds for its turn."""

    def __init__(self, reason: str, retry_after: float) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


def printable(text: str) -> str:
    """Escape unprintable characters, so that untrusted text cannot control a terminal or forge a log line."""
    return "".join(char if is_printable_at(text, at) else ascii(char)[1:-1] for at, char in enumerate(text))


def is_printable_at(text: str, position: int) -> bool:
    """A zero-width joiner or non-joiner is printable after an Arabic or Indic letter, as a part of the spelling."""
    char = text[position]
    return char.isprintable() or (char in "\u200c\u200d" and "\u0600" <= text[position - 1 : position] <= "\u0dff")
