"""Decides about the deletions that have waited for the end of a source's run."""

from collections.abc import Iterable, Sequence

from modoai.exceptions import ModoaiError
from modoai.harvester.deletion_limit import DeletionLimit, excess
from modoai.harvester.harvest import Harvest
from modoai.harvester.store.store import Store


def apply_or_refuse(store: Store, harvests: Sequence[Harvest], limits: Iterable[DeletionLimit]) -> None:
    """Applies all pending deletions of one source's harvests, or raises ModoaiError and applies none."""
    if any(harvest.pending for harvest in harvests):
        if refusal := _reason_not_to_delete(store, harvests, limits):
            for harvest in harvests:
                harvest.discard_deletions()
            raise ModoaiError(refusal)
        if not all(harvest.has_ended for harvest in harvests):
            raise ModoaiError("nothing is deleted until all of the source's lists have been read to their end")
    for harvest in harvests:
        harvest.apply_deletions()


def _reason_not_to_delete(store: Store, harvests: Sequence[Harvest], limits: Iterable[DeletionLimit]) -> str | None:
    if missing := max((len(harvest.pending) for harvest in harvests if harvest.doubts_login), default=0):
        return (
            f"the login or its password is new, and the list lacks {missing:,} of the records that are held here."
            " A wrong password may have been given the public view, so nothing is deleted."
            " Check the password; if it is right, run once with --reconcile"
        )
    for limit in sorted(limits):
        if too_many := excess(store, [harvest.key for harvest in harvests], limit):
            return (
                f"this run would delete {too_many}, and the limit is {limit}, so nothing is deleted."
                " Check the site; if the records are really gone, run once with a higher --max-deletions"
            )
    return None
