"""The content of one `.htaccess` file, or of one `<Files>` or `<If>` section in it. `reader.py` fills it in."""

from dataclasses import dataclass, field
from typing import NamedTuple

from modoai.filters.audience import Condition
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import require, setenvif
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.redirects import Redirect
from modoai.filters.htaccess.rule_sets import RewriteConfig
from modoai.filters.htaccess.syntax import Directive


class Branch(NamedTuple):
    """An `<If>`, `<ElseIf>` or `<Else>` section."""

    directive: Directive
    test: Expression
    section: "ConfigSection"


@dataclass(eq=False)
class ConfigSection:
    settings: dict[str, str] = field(default_factory=dict)
    requirements: list[Condition] = field(default_factory=list)
    hosts: require.Hosts | None = None
    origin: str = ""
    """The file and line of the first access rule."""
    options: list[list[str]] = field(default_factory=list)
    handlers: dict[tuple[str, str], Hidden | None] = field(default_factory=dict)
    redirects: list[Redirect] = field(default_factory=list)
    setters: list[setenvif.SetEnvIf] = field(default_factory=list)
    if_chains: list[list[Branch]] = field(default_factory=list)
    """Each `<If>` with its `<ElseIf>` and `<Else>` sections."""
    ignored: list[tuple[Matcher, Hidden]] = field(default_factory=list)
    rewrite_config: RewriteConfig | None = None
    files: list[tuple[Matcher, "ConfigSection"]] = field(default_factory=list)
    doubt: Hidden | None = None
    """Set if a valid directive may restrict access, but we cannot tell whether it does."""

    @property
    def is_empty(self) -> bool:
        """Whether the section has no directive that affects who gets a file."""
        return not any(vars(self).values())
