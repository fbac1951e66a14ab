"""MQTT, through aiomqtt: a source of ticks, a sink for reports, and a writer of feeds."""

from tickhawk.adapters.mqtt.address import Address
from tickhawk.adapters.mqtt.feed_writer import FeedWriter
from tickhawk.adapters.mqtt.sink import MqttSink
from tickhawk.adapters.mqtt.source import MqttSource

__all__ = ["Address", "FeedWriter", "MqttSink", "MqttSource"]
