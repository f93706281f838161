"""The locations that a table of prices may name: the case's buses, and then the market's hubs."""

import logging
from collections.abc import Sequence

from lmpcast.engine.errors import InputError
from lmpcast.formats.ids import IdTable
from lmpcast.formats.wording import shown

log = logging.getLogger(__name__)


class Locations:
    """A hub's row is the number of buses plus its place among the hubs."""

    def __init__(self, buses: IdTable, hub_names: Sequence[str]) -> None:
        self._buses, self._hubs = buses, IdTable.named("hub", hub_names)
        self.ids = [*buses.ids, *hub_names]

    def __len__(self) -> int:
        return len(self.ids)

    def row(self, name: str) -> int:
        bus, hub = self._buses.find(name), self._hubs.find(name)
        if bus is not None:
            if hub is not None:
                words = "the prices of %s are taken for bus %s, though a hub has that name too"
                log.warning(words, shown(name), self.ids[bus])
            return bus
        if hub is not None:
            return len(self._buses) + hub
        no_hub = ", and the market has no hub of that name" if len(self._hubs) else ""
        raise InputError(self._buses.why_not(name) + no_hub)
