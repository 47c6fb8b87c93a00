"""Reads a website that has no OAI-PMH: by its sitemaps, feeds or ResourceSync lists."""
