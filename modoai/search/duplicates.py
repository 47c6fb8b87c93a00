"""The same document from several sources, as one hit."""

from modoai.search.engine import Hit, Matches


def fold(matches: Matches) -> Matches:
    """Two hits are one document if they have the same address, or the same words at different sources.

    The total loses the copies among the hits at hand, so it is exact only where those are all.
    """
    by_address: dict[int, Hit] = {}
    by_content: dict[int, list[Hit]] = {}
    kept = []
    for hit in matches.hits:
        _, source, address, content = hit.marks
        first = by_address.get(address) or next(
            (
                each
                for each in by_content.get(content, ())
                if all(known.marks.source != source for known in (each, *each.copies))
            ),
            None,
        )
        if first and first.marks.source != source:
            first.copies = [*first.copies, hit]
        else:
            kept.append(hit)
            by_address.setdefault(address, hit)
            if content:
                by_content.setdefault(content, []).append(hit)
    return Matches(kept, matches.total - len(matches.hits) + len(kept))
