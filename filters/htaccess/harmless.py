"""Directives that can neither refuse a GET of a file nor change its bytes, and the modules that we count on."""

import re

from modoai.filters.htaccess.syntax import Directive

# Each with the least number of arguments that it takes.
_HARMLESS = {
    name: least
    for least, names in {
        1: """acceptpathinfo adddefaultcharset authbasicauthoritative authzsendforbiddenonfailure cgipassauth
            contentdigest defaulticon defaultlanguage defaulttype directorycheckhandler directoryindex
            directoryindexredirect directoryslash enablemmap enablesendfile expiresactive expiresdefault
            fallbackresource fileetag forcelanguagepriority headername indexheadinsert indexoptions
            indexstylesheet languagepriority limitrequestbody limitxmlrequestbody multiviewsmatch passenv
            readmename removecharset removeencoding removelanguage serversignature setenv unsetenv""",
        2: """addalt addaltbyencoding addaltbytype addcharset adddescription addencoding addicon
            addiconbyencoding addiconbytype addlanguage browsermatch browsermatchnocase errordocument
            expiresbytype header indexorderdefault setenvifexpr""",
        3: "setenvif setenvifnocase",
    }.items()
    for name in names.split()
}
# Apache answers 500 to these unless their module is loaded, so they count only inside its <IfModule>.
_HARMLESS_IF_LOADED = re.compile(
    r"(php_|suphp_|mod_gzip_|modpagespeed|brotli|deflate|cachelookup|checkspelling|checkcaseonly)\w*( |\Z)|"
    r"sec(filterengine|filterscanpost|ruleengine) off\Z"
)
COMPRESSORS = frozenset(["deflate", "brotli_compress"])

_MODULES = """access_compat alias auth_basic authn_core authn_file authz_core authz_groupfile authz_host
    authz_user autoindex core deflate dir expires filter headers include mime rewrite setenvif version"""
LOADED = frozenset(spelling for name in _MODULES.split() for spelling in (f"mod_{name}.c", f"{name}_module", "core.c"))
RETIRED = frozenset(["mod_access.c", "mod_auth.c", "mod_authz_default.c", "mod_authn_default.c"])


def is_harmless(directive: Directive) -> bool:
    words = directive.words
    match directive.name:
        case "addoutputfilterbytype":
            return len(words) > 1 and COMPRESSORS.issuperset(words[0].lower().split(";"))
        case "requestheader":
            return len(words) > 1 and words[1].lower() != "authorization"
    return directive.name in _HARMLESS and len(words) >= _HARMLESS[directive.name]


def is_harmless_if_loaded(directive: Directive) -> bool:
    """For the inside of a container whose condition we cannot decide."""
    if directive.name.startswith("<"):
        return all(map(is_harmless_if_loaded, directive.children))
    line = f"{directive.name} {directive.text}".lower()
    return is_harmless(directive) or bool(_HARMLESS_IF_LOADED.match(line))
