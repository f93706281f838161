"""The daemon's HTTP server with no daemon behind it, and a market whose names are markup."""

import asyncio
import json
import re
import threading
import urllib.request
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass

from prometheus_client import CollectorRegistry

from lmpcast.streamer.addresses import LOOPBACK, Address
from lmpcast.streamer.daemon.http import serving
from lmpcast.views.page.board import Board
from tests.support.daemons import PATIENCE
from tests.support.markets import CASE, write_market

UNIT = "<script>"
BUS = "</script><img src=x onerror=alert(1)>"
INTERFACE = "<a href='x'>b</a>"
WATCHING = f"""
[watch]
lines = [3]
bus_pairs = [[1, 3]]
[[hubs]]
name = "<b>hub"
buses = {{ 1 = 1, 3 = 3 }}
[[interfaces]]
name = "{INTERFACE}"
lines = [1]
upper = 29
"""


def write_marked_up_market(folder, **options):
    market = write_market(folder, WATCHING, **options)
    names = f"\nmpc.gen_name = {{'Coal'; '{UNIT}'}};"
    (folder / "small.m").write_text(CASE.replace("North", BUS) + names)
    return market


def report_data(path):
    found = re.search(r'<script id="data"[^>]*>(.*?)</script>', path.read_text(encoding="utf-8"))
    return json.loads(found[1])


@dataclass
class Site:
    url: str
    board: Board | None = None
    owned: set | None = None
    obstacles: list | None = None

    def open(self, path, method="GET"):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return direct.open(urllib.request.Request(self.url + path, method=method), timeout=PATIENCE)

    def json(self, path):
        with self.open(path) as response:
            return json.load(response)


@contextmanager
def site_of(*setups):
    board, owned, obstacles = Board(setups), set(), []
    started, stopping = Future(), threading.Event()

    async def serve():
        async with serving(
            Address(LOOPBACK, 0), CollectorRegistry(), obstacles.copy, owned.__contains__, board
        ) as address:
            started.set_result(address)
            await asyncio.to_thread(stopping.wait)

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        yield Site(f"http://{started.result(PATIENCE)}/", board, owned, obstacles)
    finally:
        stopping.set()
        thread.join()
