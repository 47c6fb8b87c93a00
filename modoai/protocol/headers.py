"""The HTTP headers by which a modoai site tells a harvester what OAI-PMH has no words for."""

INCOMPLETE = "Modoai-Incomplete"
"""Has the value `true` on a response that lacks a record which the site could not judge or write just now."""

BUSY = "Modoai-Busy"
"""Has the value `true` on a 503 that only asks the harvester to wait for its turn. Nothing is broken."""

LOGIN = "Modoai-Login"
"""Says what became of the request's login. It is absent if there was none, or if the site cannot tell."""
LOGIN_ACCEPTED = "accepted"
LOGIN_REFUSED = "refused"
