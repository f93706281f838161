"""The full market, fed and run as the daemon would, with no broker."""

import json

from lmpcast.core.checkpoint.records import checkpoint_records, newest_checkpoint
from lmpcast.core.checkpoint.restoring import restore
from lmpcast.core.messages.codec import encode
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.runner.scoring import Scorer
from lmpcast.core.runner.tracker import Tracker
from lmpcast.core.settings.items import Items
from lmpcast.core.settings.setup import load_setup
from lmpcast.core.state.assembler import Arrival
from lmpcast.engine.dictionary.dictionary import Dictionary
from tests.support.feed import Feed
from tests.support.full_market import NOW, calm_feed
from tests.support.metered_feed import metered
from tests.support.releases import OFFSETS


class FullFeed(Feed):
    """Takes the inputs of `full_market`, and makes runs as the daemon would."""

    def __init__(self, market, folder, is_metered=False):
        super().__init__(load_setup(str(market.write(folder))), now=NOW)
        self.market, self._dictionary = market, Dictionary()
        self._is_metered = is_metered

    def play(self, feed):
        problems, topics = [], self.setup.settings.topics.inputs
        feed = metered(self.market, feed) if self._is_metered else feed
        for role, message, sent_at in self.market.inputs(feed):
            self.offset += 1
            arrival = Arrival((topics[role], 0, self.offset), sent_at, self.now)
            problems += self.tracker.apply(topics[role], json.dumps(message).encode(), arrival)
        return problems + self.tracker.present()[1]

    def play_calm_hour(self):
        """Two runs leave some forecasts scored, and some waiting for their outcomes."""
        feed = calm_feed()
        for part in (feed[:-15], feed[-15:]):
            assert self.play(part) == []
            self.run()

    def resume(self, records):
        """Go on from a checkpoint's records, given oldest first."""
        stored = newest_checkpoint("full", records[::-1])
        restored = restore(stored, self.setup, Items.of(self.setup))
        saved = restored.checkpoint
        self.tracker = Tracker(self.setup, saved.state, Scorer(self.setup, saved.scores))
        return restored

    def records(self):
        return checkpoint_records("full", self.document(7, OFFSETS), 4096)

    def run(self):
        inputs = self.inputs
        run = make_run(self.setup, inputs, self._dictionary)
        self.tracker.record_run(inputs)
        self.tracker.scorer.remember(inputs, run)
        return json.loads(encode({"run": run.run, "intervals": run.intervals}, "json"))
