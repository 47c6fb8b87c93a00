"""Narrows a caller's list to what the public may fetch too. It never adds to the list."""

from collections.abc import Sequence

from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import Visibility
from modoai.provider.catalog.rows import Entry


class PublicView:
    """Serves one request. `own` judges for the caller, and `public` for an anonymous caller at a public address."""

    def __init__(self, own: Visibility, public: Visibility) -> None:
        self._own = own
        self._public = public

    def public_paths(self, entries: Sequence[Entry]) -> set[str]:
        """Returns the paths of those entries that are public. One that is undecided makes the response incomplete."""
        paths = set()
        while entries:
            checked = self._public.check(entries, since=0)
            entries = entries[len(checked) :]
            for each in checked:
                if each.undecided:
                    self._own.leave_out(each.entry)
                elif each.access is Access.FULL:
                    paths.add(each.entry.path)
        return paths
