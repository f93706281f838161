"""A market's state, fed as the daemon would feed it, with no broker."""

import json

from lmpcast.core.state.model import MarketState
from lmpcast.core.state.runs import due_run, record_run, run_inputs
from lmpcast.core.state.updates import apply_record
from tests.support.markets import START

MONTHS_LATER = START + 200 * 86_400


class Feed:
    def __init__(self, setup, *messages, now=MONTHS_LATER):
        self.setup, self.state, self.now = setup, MarketState(), now
        self.problems = self.send(*messages)

    def send(self, *messages):
        problems = []
        for message in messages:
            role = "telemetry"
            if "issued_at" in message:
                role = "netload" if "interval_minutes" in message else "schedule"
            problems += self.send_bytes(json.dumps(message).encode(), role)
        return problems

    def send_bytes(self, data, role="telemetry", sent_at=None):
        return apply_record(self.state, self.setup, f"small.{role}", data, self.now, sent_at)

    @property
    def inputs(self):
        return run_inputs(self.state, self.setup)

    def runs(self):
        if inputs := due_run(self.state, self.setup):
            record_run(self.state, inputs)
        return inputs is not None
