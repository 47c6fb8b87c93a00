"""`<IfModule>`, `<IfVersion>` and the other sections that test the server and not the request."""

import operator
import re

from modoai.filters.htaccess import syntax
from modoai.filters.htaccess.syntax import Directive

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
NAMES = ("<ifmodule", "<ifversion", "<ifdefine", "<iffile", "<ifdirective", "<ifsection")
# We assume that these modules are loaded.
_MODULES = """access_compat alias auth_basic authn_core authn_file authz_core authz_groupfile authz_host
    authz_user autoindex core deflate dir expires filter headers include mime rewrite setenvif version"""
_LOADED = frozenset(spelling for name in _MODULES.split() for spelling in (f"mod_{name}.c", f"{name}_module", "core.c"))
# These modules do not exist in Apache 2.4.
_REMOVED = frozenset(["mod_access.c", "mod_auth.c", "mod_authz_default.c", "mod_authn_default.c"])


def evaluate(container: Directive) -> bool | None:
    """Returns whether the test is true for a usual Apache 2.4, or None if that depends on the server."""
    negated, words = container.text.startswith("!"), syntax.split(container.text.removeprefix("!"))
    match container.name, words:
        case "<ifmodule", [module] if module in _LOADED | _REMOVED:
            return (module in _LOADED) != negated
        case "<ifversion", [comparison, version] if comparison in _COMPARISONS:
            if re.fullmatch(r"\d+(\.\d+){0,2}", version, re.ASCII):
                wanted = tuple(map(int, version.split(".")))
                answers = {_COMPARISONS[comparison](ours, wanted) for ours in ((2, 4, 1), (2, 4, 999))}
                return answers.pop() != negated if len(answers) == 1 else None
    return None
