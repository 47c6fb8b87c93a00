"""Django's usual wsgi.py, with modoai around the application."""

import os

from django.conf import settings
from django.core.wsgi import get_wsgi_application

from modoai import ModOAI

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "settings")

application = ModOAI(get_wsgi_application(), root=settings.WHITENOISE_ROOT)
