"""With no app to wrap, modoai serves the files too, and enforces their .htaccess rules."""

from pathlib import Path

from modoai import ModOAI

HERE = Path(__file__).parent

application = ModOAI(None, root=HERE / "public", state=HERE / "state")
