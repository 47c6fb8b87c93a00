"""All SQL of the store is in one package."""

import re

from tests.support import needs


def test_only_the_store_package_uses_the_database():
    package = needs.PROJECT / "modoai"
    files = [file for name in ("harvester", "portal", "cli") for file in (package / name).rglob("*.py")]
    users = {
        file.parent for file in files if re.search(r"\.db\b|\.execute(many)?\(|\.select_records\(", file.read_text())
    }
    assert users == {package / "harvester/store", package / "harvester/archive/versioned"}  # That has its own database.
