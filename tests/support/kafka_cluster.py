"""Three Apache Kafka nodes, replicated as in production and with Kafka's own timeouts."""

from contextlib import ExitStack, contextmanager, suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.daemons import eventually
from tests.support.kafka_jvm import new_cluster_id
from tests.support.kafka_node import LOOPBACK, free_ports, node_settings

NODES = (1, 2, 3)


class Cluster:
    def __init__(self, nodes):
        self.nodes = nodes  # by id
        self.bootstrap = ",".join(node.bootstrap for node in nodes.values())

    def await_whole(self):
        """Until every node says that every replica is in sync."""
        for node in self.nodes.values():
            node.await_ready()
            eventually(lambda node=node: _is_whole(_metadata(node)), "the replicas to catch up")

    def leader(self, topic):
        """Of its partition 0."""

        def found():
            cluster = _metadata(self.nodes[1])
            return cluster and self.nodes.get(cluster.topics[topic].partitions[0].leader)

        return eventually(found, f"a leader of {topic}")


def _metadata(node):
    admin = AdminClient({"bootstrap.servers": node.bootstrap, "log_level": 0})
    with suppress(KafkaException):
        return admin.list_topics(timeout=5)
    return None


def _is_whole(cluster):
    if cluster is None or len(cluster.brokers) < len(NODES):
        return False
    partitions = [one for topic in cluster.topics.values() for one in topic.partitions.values()]
    return all(len(one.isrs) == len(NODES) for one in partitions)


@contextmanager
def three_brokers(folder, make_kafka):
    free, cluster_id = iter(free_ports(2 * len(NODES))), new_cluster_id()
    ports = {node: (next(free), next(free)) for node in NODES}
    shared = {
        "controller.quorum.voters": ",".join(f"{n}@{LOOPBACK}:{ports[n][1]}" for n in NODES),
        "default.replication.factor": 3,
        "offsets.topic.replication.factor": 3,
        "min.insync.replicas": 2,
        "group.initial.rebalance.delay.ms": 3000,
        "log.cleaner.backoff.ms": 15_000,
    }
    with ExitStack() as stack:
        nodes = {}
        for node in NODES:
            (home := folder / str(node)).mkdir()
            settings = node_settings(*ports[node]) | shared | {"node.id": node}
            nodes[node] = make_kafka(home, settings, cluster=cluster_id)
            stack.callback(nodes[node].kill)
        for node in nodes.values():
            node.launch()  # none is ready without a majority
        cluster = Cluster(nodes)
        cluster.await_whole()
        yield cluster
