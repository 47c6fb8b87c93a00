"""Keeping the bulk of a page from the parser changes nothing in what is read."""

from hypothesis import given, settings
from hypothesis import strategies as st

from modoai.harvester.errors import TransientError
from modoai.harvester.oai.parser import read_page

PIECES = [
    *('<term name="a" freq="1"/>', '<term name="é日"/>', '<term name="a&amp;b"/>', '<term name="\x01"/>'),
    *('<term name="\uffff"/>', '<term name="\udcff"/>', '<term name="a" at="1 2"/>', '<term name="'),
    *('<r encoding="base64">QUJD</r>', '<r encoding="base64"></r>', '<r encoding="base64">Q\r\n&#65;</r>'),
    *(' encoding="base64">QQ', "<![CDATA[", "]]>", "<!--", "-->", "<?bulk 0?>", "<?x ", "?>", "<", "text"),
]


def outcome(body, whole):
    try:
        page = read_page(lambda: [body], whole)
    except TransientError:
        return None
    return list(page.records), page.repairs, page.token


@settings(max_examples=600)
@given(*[st.lists(st.sampled_from(PIECES), max_size=size).map("".join) for size in (1, 5, 1)])
def test_a_page_reads_the_same_either_way(identifier, metadata, about):
    body = (
        '<OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/"><ListRecords><record><header>'
        f"<identifier>x{identifier}y</identifier><datestamp>2020-01-01</datestamp></header>"
        f"<metadata><m>{metadata}</m></metadata><about><a>{about}</a></about></record></ListRecords></OAI-PMH>"
    ).encode(errors="surrogateescape")
    assert outcome(body, body) == outcome(body, None)
