"""The WSGI and the ASGI middleware, the static file server, and the limits on harvesting."""
