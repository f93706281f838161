"""The daemon, but it signals itself at one step of the commit sequence.

python -m tests.support.crashing SIGNAL before|midway|after STEP run ...
"""

import os
import signal
import sys
from pathlib import Path

import msgpack

from lmpcast.cli.app import main
from lmpcast.streamer.kafka.publisher import Publisher


def step_of(topic, records):
    role = topic.rpartition(".")[2]
    return msgpack.unpackb(records[0][1])["type"] if role == "forecast" else role


def sabotage(name, moment, step):
    publish, replace, pending = Publisher.publish, Path.replace, [signal.Signals[name]]

    def strike():
        if pending:
            os.kill(os.getpid(), pending.pop())

    async def publish_and_strike(self, topic, records, form, *more):
        records = list(records)
        if step_of(topic, records) != step:
            return await publish(self, topic, records, form, *more)
        assert moment != "midway" or len(records) > 1
        done = {"before": 0, "midway": len(records) // 2, "after": len(records)}[moment]
        await publish(self, topic, records[:done], form, *more)
        strike()
        return await publish(self, topic, records[done:], form, *more)

    def strike_and_replace(draft, path):
        if step == "snapshot" and str(path).endswith(".dictionary"):
            strike()
        return replace(draft, path)

    Publisher.publish, Path.replace = publish_and_strike, strike_and_replace


if __name__ == "__main__":
    sabotage(*sys.argv[1:4])
    del sys.argv[1:4]
    main()
