"""Kafka: a consumer group of workers, each partition's state kept in a topic; and a feed writer."""

from tickhawk.adapters.extras import require_extra

require_extra("kafka", "confluent_kafka", "kafka://")

from tickhawk.adapters.kafka.feed_writer import FeedWriter  # noqa: E402
from tickhawk.adapters.kafka.source import KafkaSource  # noqa: E402

__all__ = ["FeedWriter", "KafkaSource"]
