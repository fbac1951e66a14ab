"""The wire format of MQTT and Kafka feeds: one msgpack or JSON map a message.

>>> (batch,) = Decoder().decode(b'{"ts": [1723161601437, 1723161601440], "side": "buy"}', "BTC")
>>> batch.symbols, int(batch.time[0])
(('BTC',), 1723161601437000000)
"""

from tickhawk.adapters.wire.decoder import Decoder, count_ticks
from tickhawk.adapters.wire.encoder import Encoder

__all__ = ["Decoder", "Encoder", "count_ticks"]
