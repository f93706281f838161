"""An owner's sign of life, and what the other instances make of it.

Brokers refuse a session under six seconds by default, so the group alone cannot fail over quickly.
An owner therefore changes a note on its market several times a second, and clears it on leaving.
"""

import math
from typing import NamedTuple, Self

from lmpcast.streamer.daemon.lease import SESSION_SECONDS

_LONGEST_BLINK = 1 / 3  # of the owner's patience: after a longer gap in our looks, we count anew


class Pulse(NamedTuple):
    beat: int
    patience: float  # the seconds of silence after which the owner may be replaced
    member: str  # its id in the group

    def __str__(self) -> str:
        return f"{self.beat} {self.patience} {self.member}"

    @classmethod
    def read(cls, note: str) -> Self | None:
        """None for a market that was given up, or whose owner is a release that has no pulse."""
        try:
            beat, patience, member = note.split(" ", 2)
            pulse = cls(int(beat), float(patience), member)
        except ValueError:
            return None
        return pulse if 0 < pulse.patience <= SESSION_SECONDS else None


class Vigil:
    """Over one market's pulse. Times are those of `lease.now`."""

    def __init__(self) -> None:
        self.pulse: Pulse | None = None
        self._first_seen = self._watched_since = self._asked_at = self._last_seen = -math.inf

    def see(self, note: str, asked_at: float, seen_at: float) -> None:
        if (pulse := Pulse.read(note)) != self.pulse:
            self.pulse, self._first_seen, self._watched_since = pulse, seen_at, seen_at
        elif pulse and seen_at - self._last_seen > _LONGEST_BLINK * pulse.patience:
            self._watched_since = seen_at
        self._asked_at, self._last_seen = asked_at, seen_at

    @property
    def has_lapsed(self) -> bool:
        """Whether the last owner's lease has surely run out."""
        return self.pulse is None or self._asked_at - self._first_seen >= self.pulse.patience

    @property
    def is_silent(self) -> bool:
        """Only an unbroken watch counts: what held us up may have held up the owner too."""
        still_for = self._asked_at - self._watched_since
        return self.pulse is not None and still_for >= self.pulse.patience

    def count_anew(self) -> None:
        self._watched_since = self._last_seen
