"""Redirects and rewrite rules that intercept a request, so that the caller does not get the file."""

from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from modoai.filters.audience import EVERYONE, Audience, Condition, Rule
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import logic
from modoai.filters.htaccess.logic import TRUE


class Effect(Enum):
    """What an interception does to a request. The values are parts of log messages."""

    REFUSAL = "refuses or redirects it"
    OUTAGE = "answers with a status of 5xx"
    OTHER_ORIGIN = "redirects it to another host or scheme; set base_url to the address that it leads to"
    """An example is a redirect from HTTP to HTTPS. The file still exists, so this is an outage and not a deletion."""
    MAINTENANCE = "sends the whole site to one page, as during maintenance; to lock a site, answer 403"


class Interception(NamedTuple):
    """A rule that intercepts the request of each caller who meets `condition`."""

    condition: Condition
    effect: Effect
    written_at: str


@lru_cache(maxsize=1024)
def audience_after(interceptions: tuple[Interception, ...]) -> Audience | Hidden:
    """Returns the callers who still get the file, or Hidden if there are none."""
    for condition, effect, written_at in interceptions:
        if effect is Effect.REFUSAL and logic.certainly(condition) == TRUE:
            return Hidden(f"{written_at} {effect.value}")
    audience = EVERYONE
    for condition, effect, written_at in interceptions:
        possibly = logic.possibly(condition)
        doubts = tuple(f"{written_at} may apply, but {why}" for why in logic.unknowns_in(condition))
        if possibly == TRUE and (doubts or effect is Effect.OTHER_ORIGIN):
            return Hidden(doubts[0] if doubts else f"{written_at} {effect.value}", in_doubt=True)
        if effect is Effect.REFUSAL:
            audience &= Audience((Rule(require=logic.negate(possibly)),), origin=written_at, doubts=doubts)
        else:
            audience &= Audience(outages=(possibly,), doubts=doubts, outage_reason=f"{written_at} {effect.value}")
    return audience
