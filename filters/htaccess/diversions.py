"""From the rules that take a URL away from its file to the audience that is left."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from modoai.filters.audience import EVERYONE, Audience, Condition, Rule
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import logic
from modoai.filters.htaccess.logic import FALSE, TRUE


class Effect(Enum):
    REFUSAL = "refuses or redirects it"
    OUTAGE = "answers with a status of 5xx"
    OTHER_ORIGIN = "redirects it to another host or scheme; set base_url to the address that it leads to"
    """As from HTTP to HTTPS. The file is still there, so this counts as an outage and not as a deletion."""
    MAINTENANCE = "sends the whole site to one page, as during maintenance; to lock a site, answer 403"


class Diversion(NamedTuple):
    condition: Condition
    effect: Effect
    written_at: str


@lru_cache(maxsize=1024)
def audience_after(diversions: tuple[Diversion, ...]) -> Audience | Hidden:
    for condition, effect, written_at in diversions:
        if effect is Effect.REFUSAL and logic.certainly(condition) == TRUE:
            return Hidden(f"{written_at} {effect.value}")
    audience = EVERYONE
    for condition, effect, written_at in diversions:
        possibly = logic.possibly(condition)
        doubts = tuple(f"{written_at} may apply, but {why}" for why in logic.unknowns_in(condition))
        if possibly == TRUE and (doubts or effect is Effect.OTHER_ORIGIN):
            return Hidden(doubts[0] if doubts else f"{written_at} {effect.value}", in_doubt=True)
        if effect is Effect.REFUSAL:
            audience &= Audience((Rule(require=logic.negate(possibly)),), origin=written_at, doubts=doubts)
        else:
            audience &= Audience(outages=(possibly,), doubts=doubts, outage_reason=f"{written_at} {effect.value}")
    return audience


def merge_cases(cases: Sequence[tuple[Condition, Audience | Hidden]], written_at: str) -> Audience | Hidden:
    """One verdict from those that hold under each outcome of some `<If>` sections."""
    if all(verdict == cases[0][1] for _, verdict in cases):
        return cases[0][1]
    audience = EVERYONE
    for condition, verdict in cases:
        possibly = logic.possibly(condition)
        if verdict == EVERYONE or possibly == FALSE:
            continue
        doubts = tuple(f"{written_at} may restrict access, and {why}" for why in logic.unknowns_in(condition))
        if possibly == TRUE and doubts:
            return Hidden(doubts[0], in_doubt=True)
        if isinstance(verdict, Hidden) and verdict.in_doubt:
            audience &= Audience(outages=(possibly,), doubts=(verdict.reason,), outage_reason=verdict.reason)
        elif isinstance(verdict, Hidden):
            audience &= Audience((Rule(require=logic.negate(possibly)),), origin=written_at, doubts=doubts)
        else:
            audience &= _only_where(possibly, replace(verdict, doubts=verdict.doubts + doubts))
    return audience


def _only_where(condition: Condition, audience: Audience) -> Audience:
    """An audience that leaves alone the callers who do not meet `condition`."""
    exempt = logic.negate(condition)
    rules = tuple(
        replace(rule, hosts=("any", [exempt, rule.hosts]), require=("any", [exempt, rule.require]))
        for rule in audience.rules
    )
    return replace(audience, rules=rules, outages=tuple(logic.all_of(condition, each) for each in audience.outages))
