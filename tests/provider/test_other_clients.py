"""Harvesters that we did not write, on a real site under gunicorn."""

import base64
import hashlib
import subprocess
from urllib.parse import quote

import pytest
from lxml import etree
from oaipmh_scythe import Scythe
from sickle import Sickle

from tests.support import needs
from tests.support.servers import served


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = needs.installed("/usr/share/doc/postgresql-doc-15/html", "postgresql-doc-15")
    with served(root, "--state", tmp_path_factory.mktemp("state")) as url:
        files = [path for path in root.rglob("*") if path.is_file()]
        yield (
            f"{url}/modoai",
            {f"{url}/{quote(str(path.relative_to(root)))}": digest(path.read_bytes()) for path in files},
        )


def digest(content):
    return hashlib.sha256(content).hexdigest()


def unpacked(xml):
    return digest(base64.b64decode(xml.xpath("string(.//*[@encoding='base64'])")))


def test_sickle(site):
    endpoint, files = site
    records = Sickle(endpoint).ListRecords(metadataPrefix="oai_didl")
    assert {record.header.identifier: unpacked(record.xml) for record in records} == files


def test_scythe(site):
    endpoint, files = site
    with Scythe(endpoint) as scythe:
        records = scythe.list_records(metadata_prefix="oai_didl")
        assert {record.header.identifier: unpacked(record.xml) for record in records} == files


def test_perls_oai_pmh(site):
    endpoint, files = site
    command = [
        needs.program("oai_pmh", "libhttp-oai-perl"),
        "-X",
        "ListRecords",
        "--metadataPrefix",
        "oai_didl",
        endpoint,
    ]
    records = [record.split(b"\n\n", 1) for record in subprocess.check_output(command).split(b"\f")[:-1]]
    assert {head.split()[1].decode(): unpacked(etree.fromstring(xml)) for head, xml in records} == files
