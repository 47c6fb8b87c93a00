"""The paths that are ours, below the mount."""

from modoai.protocol.transport import BROWSE, SCHEMAS

SITEMAP = "/sitemap.xml"
RESOURCE_LIST = "/resourcelist.xml"
CHANGE_LIST = "/changelist.xml"
CAPABILITY_LIST = "/capabilitylist.xml"
DESCRIPTION = "/resourcesync.xml"

SITEMAPS = (SITEMAP, RESOURCE_LIST, CHANGE_LIST, CAPABILITY_LIST, DESCRIPTION)
ALL = ("", "/", BROWSE, *SITEMAPS, *SCHEMAS)

ROBOTS = "/robots.txt"
"""At the top of the site, and ours only by opt-in."""
