"""Merges the hits that are the same document from several sources."""

from modoai.search.engine import Hit, Matches


def fold(matches: Matches) -> Matches:
    """Keeps the first hit of each document, and moves the others into its `copies`.

    Hits from different sources are the same document if they have the same address or the same words. Only the copies
    among the given hits are subtracted from the total, so the total is exact only if all hits are given.
    """
    by_address: dict[int, Hit] = {}
    by_content: dict[int, list[Hit]] = {}
    kept = []
    for hit in matches.hits:
        _, source, address, content = hit.duplicate_keys
        first = by_address.get(address) or next(
            (
                each
                for each in by_content.get(content, ())
                if all(known.duplicate_keys.source != source for known in (each, *each.copies))
            ),
            None,
        )
        if first and first.duplicate_keys.source != source:
            first.copies = [*first.copies, hit]
        else:
            kept.append(hit)
            by_address.setdefault(address, hit)
            if content:
                by_content.setdefault(content, []).append(hit)
    return Matches(kept, matches.total - len(matches.hits) + len(kept))
