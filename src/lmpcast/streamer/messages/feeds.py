"""Write the input messages, as a feed would send them."""

from lmpcast.streamer.files.forecast_csv import Block
from lmpcast.streamer.messages.codec import SCHEMA, Message
from lmpcast.streamer.times import format_time


def telemetry_message(time: float, **points: Message) -> Message:
    return {"schema": SCHEMA, "time": format_time(time), **points}


def netload_message(block: Block, issued_at: float) -> Message:
    """`issued_at` serves for a block with no issue time of its own."""
    return {
        "schema": SCHEMA,
        "issued_at": format_time(block.issued_at or issued_at),
        "start": format_time(block.start),
        "interval_minutes": block.step // 60,
        "series": block.series,
    }
