"""The page's own files, and the plotting library that it loads."""

import asyncio
import gzip
import importlib.util
import io
import shutil
from importlib import resources
from pathlib import Path

from aiohttp import web

_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class Assets:
    def __init__(self) -> None:
        folder = resources.files("rtproc.monitor") / "page"
        self._files = {
            each.name: each.read_bytes()
            for each in folder.iterdir()
            if Path(each.name).suffix in _KINDS
        }
        self._plotly: tuple[bytes, str] | None = None
        self._packing = asyncio.Lock()

    @property
    def names(self) -> list[str]:
        return list(self._files)

    def response(self, name: str, status: int = 200) -> web.Response:
        kind = _KINDS[Path(name).suffix]
        return web.Response(
            body=self._files[name], status=status, content_type=kind, charset="utf-8"
        )

    async def plotly(self, request: web.Request) -> web.Response:
        """Its 5 MB are packed once, at the first request, and a browser then keeps its copy."""
        async with self._packing:
            try:
                self._plotly = self._plotly or await asyncio.to_thread(_packed_plotly)
            except OSError:
                raise web.HTTPNotFound(text="The package plotly is not installed.") from None
        body, version = self._plotly
        headers = {"ETag": f'W/"{version}"', "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            headers["Content-Encoding"] = "gzip"
        else:
            body = await asyncio.to_thread(gzip.decompress, body)
        return web.Response(body=body, headers=headers, content_type=_KINDS[".js"], charset="utf-8")


def _packed_plotly() -> tuple[bytes, str]:
    """plotly.js, and a name for its version. The package is only found, and never imported."""
    found = importlib.util.find_spec("plotly")
    if not (found and found.origin):
        raise FileNotFoundError
    path, packed = Path(found.origin).parent / "package_data" / "plotly.min.js", io.BytesIO()
    with path.open("rb") as script, gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=4) as to:
        shutil.copyfileobj(script, to)
    facts = path.stat()
    return packed.getvalue(), f"{facts.st_size:x}-{facts.st_mtime_ns:x}"
