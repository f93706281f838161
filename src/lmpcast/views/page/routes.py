"""The live page's addresses. They only read, and slice a run on a thread of their own."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from aiohttp import web

from lmpcast.core.messages.codec import Message
from lmpcast.core.settings.setup import Setup
from lmpcast.engine.errors import InputError
from lmpcast.views.page import assets
from lmpcast.views.page.board import Board
from lmpcast.views.page.catalogue import catalogue
from lmpcast.views.page.slices import Slicer

_HEADERS = {
    "Content-Security-Policy": assets.security_policy(
        "'self'", "connect-src 'self'", "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_WITHOUT_CHARTS = """lmpcast

There is no page here, because {cause}, then restart.

/metrics   Prometheus metrics
/healthz   200 while the process answers
/readyz    200 when it is connected and able to forecast, else 503 and why
"""


def add_page(
    app: web.Application,
    board: Board,
    owns: Callable[[str], bool],
    obstacles: Callable[[], list[str]],
) -> None:
    try:
        page = _Page(board, owns, obstacles)
    except InputError as error:
        text = _WITHOUT_CHARTS.format(cause=error)

        async def explain(_: web.Request) -> web.Response:
            return web.Response(text=text, headers=_HEADERS)

        app.router.add_get("/", explain)
        return
    app.cleanup_ctx.append(page.lifetime)
    app.router.add_get("/", page.index)
    app.router.add_get("/static/{name}", page.file)
    app.router.add_get("/api/status", page.status)
    app.router.add_get("/api/{market}/catalogue", page.catalogue)
    app.router.add_get("/api/{market}/view", page.view)


class _Page:
    def __init__(
        self, board: Board, owns: Callable[[str], bool], obstacles: Callable[[], list[str]]
    ) -> None:
        self._board, self._owns, self._obstacles = board, owns, obstacles
        scripts = assets.scripts("live")
        self._files = {path.name: path for path in (assets.STYLE, *scripts)}
        # Relative addresses, so that it also works under a proxy's prefix.
        style = f'<link rel="stylesheet" href="static/{assets.STYLE.name}">'
        tags = "\n".join(f'<script src="static/{path.name}"></script>' for path in scripts)
        self._html = assets.document("forecast.html", style, tags)
        # However many browsers ask, they take one thread, and none that the daemon waits for.
        self._slicing = ThreadPoolExecutor(1, "page")

    async def lifetime(self, _: web.Application) -> AsyncIterator[None]:
        yield
        self._slicing.shutdown(wait=False, cancel_futures=True)

    async def index(self, _: web.Request) -> web.Response:
        return web.Response(text=self._html, content_type="text/html", headers=_HEADERS)

    async def file(self, request: web.Request) -> web.FileResponse:
        if (path := self._files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        # Stated, since some systems' tables call a script plain text.
        kind = "text/css" if path.suffix == ".css" else "text/javascript"
        return web.FileResponse(path, headers=_HEADERS | {"Content-Type": f"{kind}; charset=utf-8"})

    async def status(self, _: web.Request) -> web.Response:
        self._board.looked_at = time.monotonic()
        markets = list(map(self._market_status, self._board.setups))
        return _json(assets.compact_json({"markets": markets, "obstacles": self._obstacles()}))

    async def catalogue(self, request: web.Request) -> web.Response:
        setup = self._setup(request)
        return await self._off_the_loop(lambda: catalogue(setup))

    async def view(self, request: web.Request) -> web.Response:
        setup, wanted = self._setup(request), dict(request.query)
        return await self._off_the_loop(lambda: self._view(setup, wanted))

    def _market_status(self, name: str) -> Message:
        posting, settings = self._board.postings[name], self._board.setups[name].settings
        usual_gap = max(settings.run.cadence_seconds, settings.interval_seconds)
        age = time.monotonic() - posting.run_posted_at if posting.run else None
        return {
            "name": name,
            "state": "live" if posting.run else "waiting" if self._owns(name) else "standby",
            "version": f"{posting.version} {posting.run.run['run_id'] if posting.run else ''}",
            "age_seconds": age,
            "overdue": age is not None and age > usual_gap + settings.run.stale_after_seconds,
        }

    def _view(self, setup: Setup, wanted: Mapping[str, str]) -> Message | None:
        posting = self._board.postings[setup.name]
        if posting.run is None:
            return None
        slicer = Slicer(setup, posting.run, posting)
        choice = slicer.complete(wanted)
        slices = {kind: slicer.makers[kind](key) for kind, key in choice.items()}
        return {"overview": slicer.overview(), "choice": choice, **slices}

    def _setup(self, request: web.Request) -> Setup:
        if (setup := self._board.setups.get(request.match_info["market"])) is None:
            raise web.HTTPNotFound(text="no such market\n", headers=_HEADERS)
        return setup

    async def _off_the_loop(self, make: Callable[[], object]) -> web.Response:
        loop = asyncio.get_running_loop()
        return _json(await loop.run_in_executor(self._slicing, lambda: assets.compact_json(make())))


def _json(text: str) -> web.Response:
    return web.json_response(text=text, headers=_HEADERS)
