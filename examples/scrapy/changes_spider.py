"""A Scrapy spider that downloads only what a modoai store reports as new or changed.

    modoai harvest https://example.org/ --store central
    scrapy runspider changes_spider.py -a store=central -a database=pages.sqlite

The spider keeps its pages and its cursor in one SQLite file. It first marks each changed page as due, and saves the
new cursor in the same transaction. A page stays due until its content is saved. So after a crash or a failed download,
the next run fetches exactly what is missing.
"""

import sqlite3
from typing import ClassVar

import scrapy

import modoai

SCHEMA = """
CREATE TABLE IF NOT EXISTS progress (cursor INTEGER NOT NULL);
INSERT INTO progress SELECT 0 WHERE NOT EXISTS (SELECT 1 FROM progress);
CREATE TABLE IF NOT EXISTS pages (
    source TEXT, identifier TEXT, url TEXT NOT NULL, is_due INTEGER NOT NULL, body BLOB,
    PRIMARY KEY (source, identifier)
);
"""


class ChangesSpider(scrapy.Spider):
    name = "changes"
    # The last two settings keep Scrapy from opening ports for its consoles.
    custom_settings: ClassVar = {
        "ROBOTSTXT_OBEY": True,
        "TELNETCONSOLE_ENABLED": False,
        "REMOTE_CONTROL_ENABLED": False,
    }

    def __init__(self, store="central", database="pages.sqlite", **options):
        super().__init__(**options)
        self.db = sqlite3.connect(database)
        self.db.executescript(SCHEMA)
        self.read_changes(store)

    def read_changes(self, folder):
        """Marks the changed pages as due, removes the deleted ones, and moves the cursor, all in one transaction."""
        (cursor,) = self.db.execute("SELECT cursor FROM progress").fetchone()
        with modoai.Store(folder) as store, self.db:
            for change in store.changes(since=cursor):
                key = (change.source, change.identifier)
                if change.change == "deleted" or change.url is None:
                    self.db.execute("DELETE FROM pages WHERE source = ? AND identifier = ?", key)
                else:
                    self.db.execute(
                        "INSERT INTO pages (source, identifier, url, is_due) VALUES (?, ?, ?, 1)"
                        " ON CONFLICT (source, identifier) DO UPDATE SET url = excluded.url, is_due = 1",
                        (*key, change.url),
                    )
                cursor = change.cursor
            self.db.execute("UPDATE progress SET cursor = ?", (cursor,))

    async def start(self):
        for page, url in self.db.execute("SELECT rowid, url FROM pages WHERE is_due").fetchall():
            # Two records may have the same address, so Scrapy must not drop a request as a duplicate.
            yield scrapy.Request(url, cb_kwargs={"page": page}, dont_filter=True)

    def parse(self, response, page):
        """Scrapy calls this only after a successful download. Do your own work here, before the page is saved."""
        with self.db:
            self.db.execute("UPDATE pages SET body = ?, is_due = 0 WHERE rowid = ?", (response.body, page))

    def closed(self, reason):
        (due,) = self.db.execute("SELECT count(*) FROM pages WHERE is_due").fetchone()
        if due:
            self.logger.warning("Pages that the next run will try again: %d", due)
        self.db.close()
