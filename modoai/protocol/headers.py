"""HTTP headers with which a modoai site tells a harvester things that OAI-PMH cannot express."""

INCOMPLETE = "Modoai-Incomplete"
"""Is `true` if the response omits a record because the site could not check its access or build it just now."""

BUSY = "Modoai-Busy"
"""Is `true` on a 503 that only asks the harvester to wait for its turn. Nothing is broken."""

LOGIN = "Modoai-Login"
"""Says whether the request's login was accepted. It is absent if there was none, or if the site cannot tell."""
LOGIN_ACCEPTED = "accepted"
LOGIN_REFUSED = "refused"

VIEW = "Modoai-View"
"""With `public`, a request asks for a Sitemap of only those of the caller's URLs that the public may fetch too.

A response that is narrowed in this way has the same header.
"""
VIEW_PUBLIC = "public"

LAST_SEEN = "If-Modoai-Last-Seen"
"""A request header. It has the latest `responseDate` of a response whose records the harvester has stored.

A site with a wrapped app tells callers apart by their headers, except those that start with `If-`. With any other
name, the changing date would make a new caller of the harvester at a site that does not know this header.
"""
RESTORED = "Modoai-Restored"
"""Is `true` if the catalog never gave out the date in `If-Modoai-Last-Seen`. It has been restored from a backup."""
