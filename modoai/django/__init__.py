"""Adds modoai to a Django project, with the roots from its settings and the pages from its sitemaps."""

try:
    import django  # noqa: F401
except ImportError:
    raise ImportError("modoai.django needs Django: run `pip install 'modoai[django]'`") from None

from modoai.django.application import wrap

__all__ = ["wrap"]
