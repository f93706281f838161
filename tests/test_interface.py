"""A program that was written against the first release keeps working."""

from tests.support import DATA
from tests.support.interface import interface

RELEASED = set((DATA / "interface-v1.txt").read_text().splitlines())


def test_nothing_of_the_released_interface_is_gone_or_changed():
    assert sorted(RELEASED - interface()) == []


def test_nothing_new_is_required_of_a_caller():
    added = interface() - RELEASED
    required = [line for line in added if line.endswith("is required")]
    # A class or function that is itself new has no old caller.
    assert sorted(line for line in required if line.partition(":")[0] not in added) == []
