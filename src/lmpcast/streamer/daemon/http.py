"""/metrics, /healthz, /readyz and the page."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.aiohttp import make_aiohttp_handler

from lmpcast.engine.errors import InputError
from lmpcast.streamer.addresses import Address
from lmpcast.views.page.board import Board
from lmpcast.views.page.routes import add_page

_SHUTDOWN_SECONDS = 1.0


class ListenError(InputError):
    """The address is taken, or is not one of this machine's."""


@asynccontextmanager
async def serving(
    address: Address,
    registry: CollectorRegistry,
    obstacles: Callable[[], list[str]],
    owns: Callable[[str], bool],
    board: Board,
) -> AsyncIterator[Address]:
    """Gives the address in use, which has the real port where 0 was asked for."""

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        reasons = obstacles()
        text = "\n".join(reasons or ["ready"]) + "\n"
        return web.Response(text=text, status=503 if reasons else 200)

    app = web.Application()
    add_page(app, board, owns, obstacles)
    app.router.add_get("/metrics", make_aiohttp_handler(registry))
    app.router.add_get("/healthz", health)
    app.router.add_get("/readyz", readiness)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address.host, address.port).start()
        except OSError as error:
            raise ListenError(f"cannot listen on {address}: {error.strerror}") from None
        yield Address(address.host, runner.addresses[0][1])
    finally:
        await runner.cleanup()
