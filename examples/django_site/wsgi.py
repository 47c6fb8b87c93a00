"""Django's usual wsgi.py, with modoai around the application."""

import os

from django.core.wsgi import get_wsgi_application

from modoai.django import wrap

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "settings")
application = get_wsgi_application()

from news.sitemaps import SITEMAPS  # noqa: E402  Models can be imported only now that Django is set up.

application = wrap(application, sitemaps=SITEMAPS, front_served=os.environ.get("FRONT_SERVED"))
