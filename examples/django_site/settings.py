"""The least that Django needs to serve a folder through WhiteNoise."""

import secrets
from pathlib import Path

SECRET_KEY = secrets.token_hex()
ALLOWED_HOSTS = ["127.0.0.1", "localhost"]
ROOT_URLCONF = "urls"
MIDDLEWARE = ["django.middleware.security.SecurityMiddleware", "whitenoise.middleware.WhiteNoiseMiddleware"]
WHITENOISE_ROOT = Path(__file__).resolve().parents[1] / "public"
