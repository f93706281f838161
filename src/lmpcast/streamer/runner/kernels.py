"""Compile or load the engine's kernels in the background, and say so if that takes long."""

import logging
import threading
from concurrent.futures import Future

from lmpcast.engine.forecast.warm_up import warm_up

log = logging.getLogger(__name__)

_LOAD_SECONDS = 4.0  # on an idle machine, loading from the cache is quicker than this


def prepare_kernels() -> Future[None]:
    """The compiler cannot be interrupted, so its thread is one that the process need not await."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()
    words = "preparing the numerical kernels: the first use compiles them, which can take a minute"
    notice = threading.Timer(_LOAD_SECONDS, log.info, [words])

    def prepare() -> None:
        try:
            warm_up()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)
        finally:
            notice.cancel()

    for thread in (notice, threading.Thread(target=prepare)):
        thread.daemon = True
        thread.start()
    return done
