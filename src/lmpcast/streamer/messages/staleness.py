"""The fields by which a run says that its input is stale."""

from lmpcast.streamer.messages.codec import Message


def staleness(inputs: Message, is_feed_silent: bool = False) -> Message:
    """From a run message's `inputs`. Only the daemon can know that the feed is silent."""
    reasons = ["silent_telemetry"] * is_feed_silent
    reasons += [kind for kind in ("stale_generators", "stale_series") if inputs[kind]]
    return {"stale": bool(reasons), "stale_reasons": reasons}
