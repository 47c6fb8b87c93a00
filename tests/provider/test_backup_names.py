import unicodedata
from urllib.parse import unquote

BACKUPS = """backup.zip|wp-config.php_bak|config.php-old|index.html.bak2|index - Copy.html|private.bak/a.txt
index - Copy (2).html|index - Kopie.html|index - копия.html|index copy 2.html|index のコピー.html|Copy of plan.pdf
plan (copy).pdf|plan (3rd copy).pdf|plan (Ann's conflicted copy 2024-05-01).pdf|a.sync-conflict-20240501-1-X.txt
index.html.old1|index.html_old|index.html.20240501|index.html-2024-05-01|index.html.1|index.html.~1~|index.htmlbak
index.bak.html|index_bak.html|index-old.html|index.old.html|about_old.html|index (1).html|config.php_|config.php.save.1
config.yml.backup-2024|style.css.orig2|site-backup-2024-05-01.tar.gz|backup_2024.05.01.tgz|www.zip|public_html.tar.gz
db_dump.7z|mysqldump-shop.gz|Sicherung.rar|shop.wpress|backup.json|site.zip|dbbackup.zip|backup/a.txt|Backups/a.txt
_backup/a.txt|backup-2024/a.txt|site_old/a.txt|site-old/a.txt|img - Copy/a.jpg|img.20240501/a.jpg|db-backups/a.txt
mybackup.zip|example.org.zip|wp-config.txt"""
ORDINARY = """backup.html|release-1.2.tar.gz|copy.html|old-town.jpg|sql-copy.html|app-pgbasebackup.html|backup-dump.html
backup.html.gz|rdiff-backup-2.2.6.tar.gz|tool_1.0.orig.tar.gz|shutil.copy.html|photo (1).jpg|ls.1|host.conf.5|libz.so.1
report-2024-05-01.pdf|5-year-old.jpg|bakery.html|copyright.txt|data.zip|photos-2024.zip|news.html|backup-guide.pdf
old-town/a.jpg|how-to-backup/index.html|2024-05-01/a.txt|copy/a.txt|v1.2/a.txt|site.css|database.html|jquery-3.7.1.js
How to copy.html|hard copy.pdf|year-old/a.jpg"""


def names(text):
    return text.replace("\n", "|").split("|")


def test_backups_are_hidden_and_ordinary_files_are_not(make_site):
    site = make_site([*names(BACKUPS), unicodedata.normalize("NFD", "plano cópia.pdf"), *names(ORDINARY)])
    assert {unquote(path[1:]) for path in site.paths()} == set(names(ORDINARY))
    assert site.get("/backup.zip").status_code == 404


def test_include_lifts_the_rule(make_site):
    site = make_site(["backup.zip", "www.zip", "backup/a.txt"], include=["backup.zip", "backup/"])
    assert site.paths() == {"/backup.zip", "/backup/a.txt"}
