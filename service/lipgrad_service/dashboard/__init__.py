"""The dashboard: static files that call the API with the visitor's token.

The token travels only in a header that the page sets. With no cookie, no other site can use it.
"""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import FileResponse
from starlette.staticfiles import StaticFiles

FILES = Path(__file__).parent / "static"
HEADERS = {
    # Plotly styles its charts inline, and draws some of their parts as data images.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; "
        "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class _Assets(StaticFiles):
    def __init__(self) -> None:
        super().__init__(directory=FILES)
        plotly = find_spec("plotly")  # Only its copy of plotly.js is used, so it is not imported.
        if plotly and plotly.origin:
            self.all_directories.append(Path(plotly.origin).parent / "package_data")

    def file_response(self, *args: Any, **kwargs: Any) -> Response:
        response = super().file_response(*args, **kwargs)
        response.headers.update(HEADERS)
        return response


async def _page() -> Response:
    return FileResponse(FILES / "index.html", headers=HEADERS)


def add_to(app: FastAPI) -> None:
    app.add_api_route("/", _page, include_in_schema=False)
    app.mount("/assets", GZipMiddleware(_Assets(), compresslevel=1))
