from django.contrib.sitemaps import Sitemap

from news.models import Article


class ArticleSitemap(Sitemap):
    def items(self):
        # Articles for members are here too. modoai names a page only to callers whom its view admits.
        return Article.objects.only("slug", "updated").order_by("pk")

    def lastmod(self, article):
        return article.updated


SITEMAPS = {"articles": ArticleSitemap}
