"""Validates responses against the standards' schemas, where they are at hand, and against ours."""

import threading
from functools import cache

from lxml import etree

from modoai.protocol import namespaces
from tests.support.needs import SHARED

STANDARD = SHARED / "outside/schemas"
were_missed = threading.Event()
"""Is set when the running test has wanted the standards' schemas, and they were not there."""


class Offline(etree.Resolver):
    def resolve(self, url, public_id, context):
        if url.startswith("http"):
            return self.resolve_filename(str(STANDARD / url.rpartition("/")[2]), context)
        return None


@cache
def schema(extended):
    ours = [each for each in vars(namespaces).values() if isinstance(each, namespaces.Vocabulary)]
    unused = namespaces.OAI if extended else namespaces.EXTENDED_OAI
    imports = "".join(
        f'<import namespace="{each.namespace}" schemaLocation="'
        f'{each.schema if "://" in each.schema else (namespaces.SCHEMA_FOLDER / each.schema).as_uri()}"/>'
        for each in ours
        if each is not unused
    )
    parser = etree.XMLParser()
    parser.resolvers.add(Offline())
    return etree.XMLSchema(
        etree.fromstring(f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>', parser)
    )


def are_available():
    """Without the schemas a test goes on, so that its other assertions count. conftest.py then marks it as skipped."""
    if not STANDARD.exists():
        were_missed.set()
    return STANDARD.exists()


def validate(root):
    if are_available():
        schema(root.get(f"{{{namespaces.XSI}}}schemaLocation").endswith("/extended.xsd")).assertValid(root)
