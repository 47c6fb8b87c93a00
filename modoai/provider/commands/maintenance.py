"""The work behind `modoai restamp` and `modoai move-catalog`."""

from modoai.exceptions import UsageError
from modoai.provider.catalog import schema, transfer
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.writer import writing
from modoai.provider.commands.prebuild import sweep_and_hash
from modoai.provider.files.folders import SiteFolders
from modoai.provider.settings import Settings, SharedCatalog


def describe_catalog(settings: Settings) -> str:
    """Returns where the catalog is, without any password."""
    state = SiteFolders(settings).state()
    with Catalog(state, settings.shared_catalog) as catalog:
        return catalog.description if catalog.is_shared else str(state)


def restamp(settings: Settings) -> int:
    """Gives every record and tombstone a new datestamp. Returns the number of records."""
    folders = SiteFolders(settings)
    _require_catalog(settings, folders)
    with Catalog(folders.state(), settings.shared_catalog) as catalog, writing(catalog) as writer:
        return writer.restamp_all()


def move(settings: Settings, target: SharedCatalog) -> int:
    """Copies the site's SQLite catalog into PostgreSQL. Returns the number of its files."""
    if settings.shared_catalog:
        raise UsageError("--state must name the folder with the SQLite catalog, and --to the database")
    folders = SiteFolders(settings)
    _require_catalog(settings, folders)
    with Catalog(folders.state(), target) as destination:
        # Other servers have other copies of the files, and can recognise them only by their digests.
        sweep_and_hash(settings, folders)
        with Catalog(folders.state()) as source:
            return transfer.copy(source, destination)


def _require_catalog(settings: Settings, folders: SiteFolders) -> None:
    if settings.shared_catalog:
        with Catalog(folders.state(), settings.shared_catalog) as catalog:
            if not catalog.status().fresh_at:
                raise UsageError(f"{catalog.description} has no catalog yet: check --site or `base_url`")
    elif not (folders.state() / schema.FILE_NAME).exists():
        raise UsageError(f"{folders.state()} has no catalog: give the --state or --config that the site runs with")
