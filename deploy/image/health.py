"""The image's health check: prints the daemon's readiness, and fails unless it is ready."""

import os
import sys
from http.client import HTTPConnection, HTTPException

from lmpcast.streamer.addresses import LOOPBACK, parse_address

host, port = parse_address(os.environ["LMPCAST_LISTEN"])
daemon = HTTPConnection({"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host), port, timeout=8)
try:
    daemon.request("GET", "/readyz")
    answer = daemon.getresponse()
    print(answer.read().decode(), end="")
except (OSError, HTTPException) as error:
    sys.exit(f"no answer on port {port}: {error}")
sys.exit(0 if answer.status == 200 else 1)
