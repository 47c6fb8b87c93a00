"""The paths below the mount that modoai answers itself."""

from modoai.protocol.routes import BROWSE, SCHEMAS

SITEMAP = "/sitemap.xml"
RESOURCE_LIST = "/resourcelist.xml"
CHANGE_LIST = "/changelist.xml"
CAPABILITY_LIST = "/capabilitylist.xml"
DESCRIPTION = "/resourcesync.xml"

SITEMAPS = (SITEMAP, RESOURCE_LIST, CHANGE_LIST, CAPABILITY_LIST, DESCRIPTION)
ALL = ("", "/", BROWSE, *SITEMAPS, *SCHEMAS)

ROBOTS = "/robots.txt"
WELL_KNOWN = "/.well-known/resourcesync"
"""These two are at the top of the site. modoai answers them only if the `robots` option is set."""
