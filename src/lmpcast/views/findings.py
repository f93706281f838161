"""A run's findings about the grid, in the order in which people should read them."""

from lmpcast.core.messages.codec import Message


def likeliest_findings(head: Message) -> list[Message]:
    """Return those of a run message. It has none while the grid is not estimated."""
    return sorted(head.get("findings", ()), key=lambda one: -one["probability"])
