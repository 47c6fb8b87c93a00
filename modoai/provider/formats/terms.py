"""`tf_basic`: each word of the resource, and how often it occurs."""

from modoai.extractors.words import ANALYSIS
from modoai.protocol.namespaces import TERMS
from modoai.provider.formats.context import Context
from modoai.provider.resource import Resource


def write_counts(resource: Resource, context: Context) -> str:
    counts = resource.counts()
    # A word holds only letters, digits and marks, so it needs no escaping.
    terms = "".join([f'<term name="{word}" freq="{count}"/>' for word, count in counts.items()])
    attributes = f'length="{sum(counts.values())}" analysis="{ANALYSIS}"'
    return f"<terms {TERMS.declare(context.base_url)} {attributes}>{terms}</terms>"
