import pytest

pytest.importorskip("confluent_kafka", reason="needs the kafka extra")
