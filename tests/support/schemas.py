"""Validates responses against the standards' schemas, where they are at hand, and against ours."""

from functools import cache

from lxml import etree

from modoai.protocol import namespaces
from tests.support.needs import SHARED

STANDARD = SHARED / "outside/schemas"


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


def validate(root):
    if STANDARD.exists():
        schema(root.get(f"{{{namespaces.XSI}}}schemaLocation").endswith("/extended.xsd")).assertValid(root)
