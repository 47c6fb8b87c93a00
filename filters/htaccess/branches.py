"""`<If>`, `<ElseIf>` and `<Else>` sections, which may apply to some callers of a file and not to others."""

from collections.abc import Sequence
from dataclasses import replace

from modoai.filters.audience import EVERYONE, Audience, Condition, Rule
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import logic
from modoai.filters.htaccess.logic import FALSE, TRUE
from modoai.filters.htaccess.request import Request
from modoai.filters.htaccess.section import Branch
from modoai.filters.htaccess.syntax import Invalid

MAX_CASES = 64
"""The most combinations of `<If>` sections that are evaluated for one file."""


def find_cases(if_chains: Sequence[list[Branch]], request: Request) -> list[tuple[Condition, tuple[Branch, ...]]]:
    """Returns each combination of branches that may apply to a request, with the condition under which it does."""
    cases: list[tuple[Condition, tuple[Branch, ...]]] = []
    pending: list[tuple[Condition, tuple[Branch, ...], Sequence[list[Branch]]]] = [(TRUE, (), if_chains)]
    while pending:
        condition, chosen, remaining = pending.pop()
        if not remaining:
            cases.append((condition, chosen))
            if len(cases) > MAX_CASES:
                raise Invalid(f"{if_chains[0][0].directive} is one of too many sections that depend on the caller")
            continue
        chain, *later = remaining
        if not all(branch.section.is_empty for branch in chain):
            for branch in chain:
                holds = branch.test.evaluate(request)
                if (both := logic.all_of(condition, holds)) != FALSE:
                    pending.append((both, (*chosen, branch), later + branch.section.if_chains))
                condition = logic.all_of(condition, logic.negate(holds))
        if condition != FALSE:
            pending.append((condition, chosen, later))
    return cases


def merge_cases(cases: Sequence[tuple[Condition, Audience | Hidden]], written_at: str) -> Audience | Hidden:
    """Combines the results of all cases into one audience, in which each result holds under its own condition."""
    if all(access == cases[0][1] for _, access in cases):
        return cases[0][1]
    audience = EVERYONE
    for condition, access in cases:
        possibly = logic.possibly(condition)
        if access == EVERYONE or possibly == FALSE:
            continue
        doubts = tuple(f"{written_at} may restrict access, and {why}" for why in logic.unknowns_in(condition))
        if possibly == TRUE and doubts:
            return Hidden(doubts[0], in_doubt=True)
        if isinstance(access, Hidden) and access.in_doubt:
            audience &= Audience(outages=(possibly,), doubts=(access.reason,), outage_reason=access.reason)
        elif isinstance(access, Hidden):
            audience &= Audience((Rule(require=logic.negate(possibly)),), origin=written_at, doubts=doubts)
        else:
            audience &= _only_where(possibly, replace(access, doubts=access.doubts + doubts))
    return audience


def _only_where(condition: Condition, audience: Audience) -> Audience:
    """Returns an audience that restricts only the callers who meet `condition`, and admits all others."""
    exempt = logic.negate(condition)
    rules = tuple(
        replace(rule, hosts=("any", [exempt, rule.hosts]), require=("any", [exempt, rule.require]))
        for rule in audience.rules
    )
    return replace(audience, rules=rules, outages=tuple(logic.all_of(condition, each) for each in audience.outages))
