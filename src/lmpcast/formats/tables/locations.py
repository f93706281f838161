"""The locations that a price may have: the case's buses, and then the market's hubs."""

import logging
from collections.abc import Sequence

from lmpcast.formats.ids import IdTable
from lmpcast.formats.wording import shown

log = logging.getLogger(__name__)


class Locations(IdTable):
    """A hub's row is the number of buses plus its place among the hubs."""

    def __init__(self, buses: IdTable, hub_names: Sequence[str]) -> None:
        super().__init__(buses.noun, [*buses.ids, *hub_names], ())
        self._buses, self._hubs = buses, IdTable.named("hub", hub_names)

    def find(self, value: object) -> int | None:
        if (bus := self._buses.find(value)) is not None:
            return bus
        return None if (hub := self._hubs.find(value)) is None else len(self._buses) + hub

    def row(self, value: object, *, suggest: bool = False) -> int:
        row = super().row(value, suggest=suggest)
        if row < len(self._buses) and self._hubs.find(value) is not None:
            words = "the prices of %s are taken for bus %s, though a hub has that name too"
            log.warning(words, shown(value), self.ids[row])
        return row

    def why_not(self, value: object, suggest: bool = False) -> str:
        no_hub = ", and the market has no hub of that name" if len(self._hubs) else ""
        return self._buses.why_not(value, suggest) + no_hub
