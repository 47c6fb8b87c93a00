"""Collects a folder's mod_rewrite directives, and combines them with those of its parent folders."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from modoai.filters.audience import Condition
from modoai.filters.htaccess import logic
from modoai.filters.htaccess.logic import FALSE, TRUE
from modoai.filters.htaccess.rewrite import RewriteCond, RewriteRule
from modoai.filters.htaccess.syntax import Directive, Invalid

_HARMLESS_OPTIONS = re.compile(r"allownoslash|allowanyuri|mergebase|ignorecontextinfo|maxredirects=\d+")


@dataclass
class RewriteConfig:
    """The mod_rewrite directives of one `.htaccess` file. If it has any, its rules replace the inherited ones."""

    engine: Condition | None = None
    is_certain: bool = False
    """False if all its directives are in blocks that Apache may skip. The inherited rules may then hold too."""
    options: set[str] | None = None
    rules: list[RewriteRule] = field(default_factory=list)
    pending_conditions: list[RewriteCond] = field(default_factory=list)

    def read(self, directive: Directive, in_force: Condition) -> None:
        is_certain = in_force == TRUE
        self.is_certain |= is_certain
        match directive.name, [word.lower() for word in directive.words]:
            case "rewriteengine", ["on"]:
                self.engine = logic.any_of(self.engine or FALSE, in_force)
            case "rewriteengine", ["off"]:
                if is_certain:
                    self.engine = FALSE
            case "rewriteoptions", [option] if _HARMLESS_OPTIONS.fullmatch(option):
                pass
            case "rewritebase", [base] if base.startswith("/"):
                pass
            case "rewriteoptions", ["inherit" | "inheritbefore" as option]:
                self.options = {option}
            case "rewritecond", _:
                self.pending_conditions.append(RewriteCond.read(directive))
            case "rewriterule", _:
                self.rules.append(RewriteRule.read(directive, self.pending_conditions, in_force))
                self.pending_conditions = []
            case _:
                raise Invalid(f"{directive} is not understood")


class RuleSet(NamedTuple):
    config: RewriteConfig
    folder: str
    """The rules' patterns are matched against paths relative to this folder."""


def inherit(above: tuple[RuleSet, ...], config: RewriteConfig, folder: str) -> tuple[RuleSet, ...]:
    """Returns the rule sets in force in a folder that has mod_rewrite directives. `above` are its parent's."""
    inherited = [rule for each in above for rule in each.config.rules]
    options = above[-1].config.options if above and config.options is None else config.options
    before = inherited if options == {"inheritbefore"} else []
    after = inherited if options == {"inherit"} else []
    engine = config.engine or FALSE
    if config.engine not in (TRUE, FALSE):
        engine = logic.any_of(engine, *(each.config.engine or FALSE for each in above))
    merged = RuleSet(replace(config, engine=engine, options=options, rules=before + config.rules + after), folder)
    return (merged,) if config.is_certain else (*above, merged)
