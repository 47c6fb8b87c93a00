"""Recognises the names that people and their tools give to backups, which nobody means to publish."""

import re
from functools import lru_cache

from modoai.filters.patterns import composed

# What file managers add to a copy's name, in their common languages.
_COPY = (
    "copy|kopie|copie|copia|cópia|còpia|kopia|kopi|kopio|kopya|kopija|kópia|másolat|másolata|копия|копія|копие|"
    "αντίγραφο|コピー|副本|複製|拷貝|복사본|사본"
)
_BACKUP = "back-?ups?|bak|bkp|bkup|bck|sicherung|sauvegarde|respaldo"
_OUTDATED = f"{_BACKUP}|old|orig|original|copy|save|saved|prev|previous|tmp|temp|bk|back|alt|new|disabled"
_TEXT = "x?html?|css|js|json|xml|ya?ml|toml|ini|conf|cfg|config|properties|txt|md|csv|log|tpl"
_DOCUMENT = f"{_TEXT}|pdf|docx?|xlsx?|pptx?|od[tsp]|jpe?g|png|gif|svg"
_SOURCE = "php[0-9]?|phtml|aspx?|jsp|cgi|env|sql|sqlite3?"
_WHOLE_SITE = "site|website|www|wwwroot|webroot|public_html|htdocs|httpdocs|wp-content|db|database|mysql|dump|old"

_NUMBERS = r"[-_. \d]*"
_DATE = r"(?:(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]\d[-_.][0-3]\d[-_.](?:19|20)\d\d|1\d{9})(?:[-_. t:]*\d)*"
_PACKED = r"(?:\.(?:gz|bz2|xz|zst|zip))?"
_ARCHIVE = r"\.(?:zip|7z|rar|tgz|tbz2?|txz|tar(?:\.\w+)?|gz|bz2|xz|zst)(?:\.(?:gpg|enc|\d+))?\Z"
_EXTENSIONS = r"(?:\.\w{1,10}){0,3}\Z"
# In "how to copy" and "hard copy", the word belongs to the name.
_NOT_A_PHRASE = "".join(rf"(?<!\b{word})" for word in ("to", "a", "the", "and", "hard", "soft", "deep", "carbon"))

_COPIES = (
    rf" [-\u2013] (?:{_COPY})(?: ?\(\d+\))?{_EXTENSIONS}",  # Windows: index - Copy (2).html
    rf"\S{_NOT_A_PHRASE} (?:{_COPY})(?: \d+)?{_EXTENSIONS}",  # macOS: index copy 2.html
    rf"(?:のコピー|的副本|拷貝)(?: ?\d+)?{_EXTENSIONS}",
    rf"\((?:\w+\.? )?(?:{_COPY})(?: \d+)?\){_EXTENSIONS}",  # Linux: index (another copy).html
    rf"\A(?:{_COPY})(?: \(\d+\))? (?:of|von|de|di|van|av|af) |\Abackup of ",
    r"\(.*(?:conflicted copy|case conflict|konflikt|en conflit|en conflicto|em conflito|in conflitto|競合コピー).*\)",
    r"\.sync-conflict-\d|_conflict-\d{8}",
)
_FILES = (
    *_COPIES,
    rf"\.(?:{_BACKUP}|old|orig|save){_NUMBERS}{_PACKED}\Z",  # index.html.bak2
    rf"\.(?:{_DOCUMENT}|{_SOURCE})[-_. ]*(?:{_NUMBERS}[-_.])?(?:{_OUTDATED})(?:\d*|[-_ ][^.]*){_PACKED}\Z",  # a.css-old
    rf"[-_ ](?:bak|bkp){_NUMBERS}{_EXTENSIONS}|\.(?:bak|bkp)\d*\.\w|\A[^.]+\.old\d*\.\w",  # index_bak.html
    rf"(?:_old|\.orig|[-_. ](?:backup|old|copy)[-_. ]?{_DATE}| \(\d+\))\d*\.(?:{_TEXT})\Z",  # about_old.html
    rf"\A(?:index|default|home|main|config|settings|styles?)[-_. ]?(?:{_BACKUP}|old|orig|copy){_NUMBERS}\.\w+\Z",
    rf"\.(?:{_SOURCE})[-_ ~,][^.]*\Z",  # wp-config.php_
    rf"\.[a-z]\w{{1,9}}[-_.~]{_DATE}{_PACKED}\Z",  # index.html.2024-05-01
    rf"\.(?:{_DOCUMENT})(?!\.5{_PACKED}\Z)[-_.~]\d+{_PACKED}\Z",  # index.html.1, but not the manual page host.conf.5
    rf"\A(?:(?:{_WHOLE_SITE})[-_. ]?)?(?:{_BACKUP}){_NUMBERS}\.(?:json|xml|csv|dat|bson){_PACKED}\Z",
    rf"\A(?:[-_ ]?(?:{_WHOLE_SITE}|full|my))+{_NUMBERS}{_ARCHIVE}",  # public_html.zip
    rf"\A[\w.-]+\.(?:com|org|net|edu|gov|info|de|fr|nl|co\.uk){_ARCHIVE}|\Awp-config\.",  # example.org.zip
    r"\.(?:wpress|jpa|wbk|xlk|autosave|kate-swp)\Z|_(?:backup|base|local|remote)_\d{3,}\.(?:html?|css|js)\Z",
)
_FOLDERS = (
    *_COPIES,
    rf"\A_*(?:{_BACKUP})(?:{_NUMBERS}|[-_ ](?:{_WHOLE_SITE}|files|{_DATE}).*)\Z",  # backups, backup-2024
    rf"[._](?:{_BACKUP}|old|orig){_NUMBERS}\Z|\.(?:save|copy|{_DATE})\Z",  # private.bak
    rf"\A(?!years?-)(?:[^- ]+|wp-\w+)[- ](?:{_BACKUP}|old){_NUMBERS}\Z",  # site-old, but not the article how-to-backup
    r"\Aold[-_ ]?(?:site|www|website)\Z|\A(?:updraft|backupbuddy_backups|backwpup-.*|backups-dup-\w+|wp-snapshots)\Z",
)

_is_backup_file = re.compile("|".join(_FILES), re.DOTALL).search
_is_backup_folder = re.compile("|".join(_FOLDERS), re.DOTALL).search
_is_archive = re.compile(_ARCHIVE).search
_has_backup_word = re.compile(
    rf"(?<![a-z])(?:{_WHOLE_SITE}|full|my|all|last|daily)?(?:{_BACKUP})(?![a-z])|(?:db|sql|site)[-_]?dump"
).search
# A program's release, such as rdiff-backup-2.2.tar.gz, and a compressed page, such as backup.html.gz.
_is_published_archive = re.compile(
    rf"[-_]v?(?!{_DATE})\d{{1,3}}\.\d+(?:\.\d+)?(?:\.orig)?{_ARCHIVE}|\.(?:html?|css|js|svg|txt|md|rst|pdf|[1-8])\.\w+\Z"
).search
# Most names are one plain stem and one extension. They cannot match unless they have one of these words.
_is_plain = re.compile(r"[-\w]+\.(?:html?|css|js|json|txt|md|pdf|jpe?g|png|gif|svg|webp|xml)\Z", re.ASCII).match
_has_suspicious_word = re.compile(rf"{_BACKUP}|old|orig|copy|conflict|wp-config|_(?:base|local|remote)_").search


@lru_cache(maxsize=20_000)
def is_backup_file(name: str) -> bool:
    name = composed(name).lower()
    if _is_plain(name) and not _has_suspicious_word(name):
        return False
    if _is_archive(name) and _has_backup_word(name) and not _is_published_archive(name):
        return True
    return bool(_is_backup_file(name))


def is_backup_folder(name: str) -> bool:
    return bool(_is_backup_folder(composed(name).lower()))
