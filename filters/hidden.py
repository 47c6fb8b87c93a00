"""Hides files and folders from everyone because of their names or their permissions."""

import os
import re
import stat
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from modoai.filters.backups import is_backup_file, is_backup_folder
from modoai.filters.patterns import Patterns


class Hidden(NamedTuple):
    """The decision that nobody is shown a file or a folder, with the reason."""

    reason: str
    in_doubt: bool = False
    """True if it is hidden only because we could not evaluate a rule. The webmaster should be told."""


_SCRIPTS = (
    "php[0-9s]?|pht|phtml|phar|inc|cgi|fcgi|scgi|wsgi|pl|pm|psgi|py|py[cow]|rb|erb|ru|lua|tcl|sh|"
    "shtml?|stm|jsp[xfa]?|asp|aspx|as[chma]x|asa|[cv][sb]html|cf[mc]|cfml"
)
_KEYS = "key|pem|p8|p12|pfx|ppk|jks|keystore|kdbx?|keytab|ovpn|env|htpasswd|htdigest|htaccess|tfstate|tfvars"
_DATABASES = "db|db3|s3db|sqlite[23]?|mdb|accdb|rdb|sql|dump"
_BACKUPS = "bak|bkp|backup|old|orig|rej|save|sw[op]|tmp|dpkg-(?:old|new|dist)|rpm(?:save|new)"
_PACKED = r"(?:\.(?:gz|bz2|xz|zst|br|zip|[0-9]+))*"
# Apache runs `page.php.en` as PHP, and `config.php.txt` is a copy of a script.
_SCRIPT_ANYWHERE = r"\.(?:php[0-9]?|phtml|cgi|jsp|aspx|shtml)\."

_DEFAULTS = {
    "a dotfile": r"\A\.",
    "an editor's backup": rf"~\Z|\A#.*#\Z|\A~\$|\.(?:{_BACKUPS}){_PACKED}\Z",
    "a key or a password file": (
        rf"\.(?:{_KEYS}){_PACKED}\Z|\Aid_(?:rsa|dsa|ecdsa|ed25519)(?:_sk)?\Z|"
        r"\A(?:ht(?:passwd|digest|access)(?:\.txt)?|passwd|shadow|web\.config)\Z"
    ),
    "a database": rf"\.(?:{_DATABASES})(?:-wal|-shm|-journal)?{_PACKED}\Z",
    "a script's source": rf"\.(?:{_SCRIPTS}){_PACKED}\Z|{_SCRIPT_ANYWHERE}",
}
_FLAGS = re.IGNORECASE | re.DOTALL | re.ASCII
_FILE_RULES = {reason: re.compile(pattern, _FLAGS) for reason, pattern in _DEFAULTS.items()}
_any_file_rule = lru_cache(maxsize=20_000)(re.compile("|".join(_DEFAULTS.values()), _FLAGS).search)
_WORKING_FOLDERS = frozenset(["__pycache__", "__MACOSX", "CVS"])


class NameRules:
    """The default rules for names, with the webmaster's additions and exceptions."""

    def __init__(self, exclude: Iterable[str | re.Pattern[str]], include: Iterable[str | re.Pattern[str]]):
        self._exclude = Patterns(exclude)
        self._include = Patterns(include)

    def excluded(self, path: str) -> Hidden | None:
        pattern = self._exclude.match(path)
        return Hidden(f"matches the exclude pattern {pattern}") if pattern else None

    def hide_file(self, path: str, name: str) -> Hidden | None:
        if _any_file_rule(name) and (name.lower().startswith(".ht") or not self._include.match(path)):
            return Hidden(next(reason for reason, rule in _FILE_RULES.items() if rule.search(name)))
        if is_backup_file(name) and not self._include.match(path):
            return Hidden("named like a backup or a copy")
        return self.excluded(path)

    def hide_folder(self, path: str, name: str) -> Hidden | None:
        """Returns Hidden if the folder's name hides it. `path` must end in a slash."""
        if not self._include.match(path):
            if name.startswith(".") and name != ".well-known":
                return Hidden("a dot-folder")
            if name in _WORKING_FOLDERS or name.endswith("~"):
                return Hidden("a tool's working folder")
            if is_backup_folder(name):
                return Hidden("a folder named like a backup or a copy")
        return self.excluded(path)


def hide_by_mode(status: os.stat_result, name: str, folder_fd: int | None) -> Hidden | None:
    """Returns Hidden for what is unreadable, or is neither a file nor a folder.

    The permission bits are checked as well as our real access, because root may open anything.
    """
    mode = status.st_mode
    if stat.S_ISDIR(mode):
        return None if mode & 0o444 and mode & 0o111 else Hidden("a folder that nobody may read")
    if not stat.S_ISREG(mode):
        return Hidden("not a regular file")
    if not mode & 0o444:
        return Hidden("nobody may read it")
    if mode & 0o444 != 0o444 and not os.access(name, os.R_OK, dir_fd=folder_fd):
        return Hidden("the server may not read it")
    return None
