"""Reading 100,000 pages from a Django sitemap, in the example project, against Django's own `get_urls`."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import django
from django.contrib.sitemaps import Sitemap
from django.core.management import call_command

from benchmarks.measure import Row, faster, side_by_side
from modoai.django import sitemap_pages

PAGES = 100_000


def run(scratch: Path) -> Iterator[Row]:
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples/django_site"))
    os.environ.update(DJANGO_SETTINGS_MODULE="settings", SITE_DATA=str(scratch))
    django.setup()
    from news.models import Article
    from news.sitemaps import ArticleSitemap

    call_command("migrate", verbosity=0)
    Article.objects.bulk_create(Article(slug=f"story-{number}", title="A story") for number in range(PAGES))

    class RowSitemap(Sitemap):
        def items(self) -> object:
            return Article.objects.order_by("pk").values_list("slug", "updated")

        def location(self, row: tuple) -> str:
            return f"/news/{row[0]}/"

        def lastmod(self, row: tuple) -> object:
            return row[1]

    yield _compare(f"Read {PAGES:,} pages, with models and `reverse`", ArticleSitemap)
    yield _compare(f"Read {PAGES:,} pages, with `values_list` and an f-string", RowSitemap)


def _compare(work: str, sitemap: type[Sitemap]) -> Row:
    def get_urls() -> None:
        for number in sitemap().paginator.page_range:
            sitemap().get_urls(number, SimpleNamespace(domain="example.org"))

    ours, theirs = side_by_side(lambda: sitemap_pages.read([sitemap], ""), get_urls, rounds=3)
    return faster(work, ours, "`get_urls`", theirs, None)
