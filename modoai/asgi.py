"""The middleware for ASGI apps, such as FastAPI, Starlette and Django's `asgi.py`."""

from modoai.provider.web.asgi_middleware import AsgiMiddleware as ModOAI

__all__ = ["ModOAI"]
