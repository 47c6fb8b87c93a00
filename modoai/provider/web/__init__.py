"""The WSGI side: the middleware, the static file server, sitemaps, and the limits on harvesting."""
