"""Directives that can neither refuse a GET of a file nor change its bytes."""

import re

from modoai.filters.htaccess.syntax import Directive

# The least and the most arguments that each directive takes. Apache reads a comment after one as more arguments.
_HARMLESS = {
    name: counts
    for counts, names in {
        (1, 1): """acceptpathinfo adddefaultcharset authbasicauthoritative authzsendforbiddenonfailure cgipassauth
            contentdigest defaulticon defaultlanguage defaulttype directorycheckhandler directoryindexredirect
            directoryslash enablemmap enablesendfile expiresactive expiresdefault fallbackresource headername
            indexheadinsert indexstylesheet limitrequestbody limitxmlrequestbody readmename serversignature""",
        (1, 2): "setenv forcelanguagepriority filterdeclare",
        (
            1,
            999,
        ): """directoryindex fileetag filterchain indexoptions languagepriority multiviewsmatch passenv removecharset
            removeencoding removelanguage unsetenv""",
        (2, 2): "errordocument expiresbytype indexorderdefault",
        (2, 3): "filterprotocol",
        (2, 6): "header requestheader",
        (2, 999): """addalt addaltbyencoding addaltbytype addcharset adddescription addencoding addicon
            addiconbyencoding addiconbytype addlanguage""",
    }.items()
    for name in names.split()
}
# Apache answers 500 to these unless their module is loaded, so they count only inside its <IfModule>.
_HARMLESS_IF_LOADED = re.compile(
    r"(php_|suphp_|lsapi_|mod_gzip_|modpagespeed|brotli|deflate|cache|checkspelling|checkcaseonly|fcgid|h2|"
    r"xsendfile|ssloptions|lsphp_)\w*( |\Z)|sec(filterengine|filterscanpost|ruleengine|requestbodyaccess) off\Z|"
    r"secruleremoveby|passengerenabled off\Z"
)
COMPRESSORS = frozenset(["deflate", "brotli_compress"])


def is_harmless(directive: Directive) -> bool:
    words = directive.words
    match directive.name:
        case "addoutputfilterbytype":
            return len(words) > 1 and COMPRESSORS.issuperset(words[0].lower().split(";"))
        case "filterprovider":
            return len(words) == 3 and words[1].lower() in COMPRESSORS
        case "header" | "requestheader" if "#" in words or "authorization" in map(str.lower, words[:2]):
            return False
    least, most = _HARMLESS.get(directive.name, (1, 0))
    return least <= len(words) <= most


def is_harmless_if_loaded(directive: Directive) -> bool:
    """Like `is_harmless`, but also accepts directives of optional modules. Use it in blocks that Apache may skip."""
    return is_harmless(directive) or bool(_HARMLESS_IF_LOADED.match(f"{directive.name} {directive.text}".lower()))
