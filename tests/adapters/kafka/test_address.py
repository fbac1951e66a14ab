import sys

import pytest

from tests.adapters.kafka.cluster import Cluster
from tickhawk.adapters.kafka.address import Address
from tickhawk.adapters.kafka.checkpoint_topic import CheckpointTopic
from tickhawk.adapters.kafka.clients import Clients
from tickhawk.engine.errors import InputError

URL = "kafka://127.0.0.1:1/ticks"


def test_the_url_overrules_the_environment_which_overrules_the_file(tmp_path, monkeypatch):
    file, secret = tmp_path / "client.properties", tmp_path / "secret"
    lines = [
        "# Ours",
        "",
        "client.id = file",
        "acks=1",
        "sasl.username=file",
        "ssl.key.password=a=b",
    ]
    file.write_text("\r\n".join(lines), "utf-8-sig")
    secret.write_text("hunter2\n")
    monkeypatch.setenv("TICKHAWK_KAFKA_SASL_USERNAME", "env")
    monkeypatch.setenv("TICKHAWK_KAFKA_CLIENT_ID", "env")
    monkeypatch.setenv("TICKHAWK_KAFKA_SASL_PASSWORD_FILE", str(secret))
    address = Address.parse(f"kafka://[::1],127.0.0.1:1/ticks?config_file={file}&client.id=a%20b")
    assert address.brokers == "[::1]:9092,127.0.0.1:1"
    assert address.settings == {
        "client.id": "a b",
        "acks": "1",
        "sasl.username": "env",
        "sasl.password": "hunter2",
        "ssl.key.password": "a=b",
    }
    assert "hunter2" not in f"{address} {address!r}"
    assert address.redact("env said hunter2 and a=b") == "env said *** and ***"


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("kafka://", "needs a host"),
        ("kafka://127.0.0.1:99999/ticks", "needs a host"),
        ("kafka://127.0.0.1", "names no topic"),
        ("kafka://127.0.0.1/ticks/#", "not a Kafka topic"),
        ("kafka://me:hunter2@127.0.0.1/ticks", "set TICKHAWK_KAFKA_SASL_USERNAME"),
        (f"{URL}?sasl.password=hunter2", "set TICKHAWK_KAFKA_SASL_PASSWORD"),
        (f"{URL}?hunter2", "option 1 .* name=value"),
        (f"{URL}?checkpoint_topic=ticks", "cannot be the topic"),
        (f"{URL}?config_file=/no/such/file", "cannot read the config_file"),
    ],
)
def test_a_wrong_url_is_explained_without_its_secrets(url, message):
    with pytest.raises(InputError, match=message) as caught:
        Address.parse(url)
    assert "hunter2" not in str(caught.value)


def test_a_wrong_line_of_the_file_is_named_but_not_quoted(tmp_path):
    (file := tmp_path / "client.properties").write_text("acks=1\nsasl.password hunter2\n")
    with pytest.raises(InputError, match=r"line 2: expected a setting, as name=value$"):
        Address.parse(f"{URL}?config_file={file}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([f"{URL}?no.such.setting=1"], 'No such configuration property: "no.such.setting"'),
        ([f"{URL}?group.id=desk"], "--consumer-group"),
        ([URL, "--consumer-group", " "], "expected 1 to 249 characters"),
        ([URL, "--state", "anywhere"], "leave --state out"),
        ([URL, "mqtt://127.0.0.1:1/ticks"], "must be the only one"),
        (["mqtt://127.0.0.1:1/ticks", "--consumer-group", "desk"], "is for a kafka:// source"),
    ],
)
def test_run_refuses_what_cannot_work(cli, arguments, message):
    assert message in cli("run", *arguments, "--kernel", "exp", "--listen", "off").error


def test_a_failed_login_ends_the_run_and_no_log_shows_the_password(cli, monkeypatch):
    monkeypatch.setenv("TICKHAWK_KAFKA_SASL_USERNAME", "me")
    monkeypatch.setenv("TICKHAWK_KAFKA_SASL_PASSWORD", "hunter2")
    with Cluster() as cluster:
        # The mock has no SASL, so the refusal shows that the settings reached the client.
        options = "security.protocol=sasl_plaintext&sasl.mechanism=PLAIN&debug=all"
        url = cluster.topic("ticks", options=options)
        outcome = cli("run", url, "--kernel", "exp", "--listen", "off", "--log-level", "debug")
    assert outcome.status == 1
    assert "SASL" in outcome.err.partition("tickhawk: error: ")[2]
    assert "sasl.password" in outcome.err
    assert "hunter2" not in outcome.err


def test_groups_with_like_names_get_checkpoint_topics_of_their_own():
    clients = Clients(Address.parse(URL))
    names = {CheckpointTopic(clients, group).name for group in ("a b", "a/b", "a-b", "é" * 249)}
    assert len(names) == 4
    assert all(Address.parse(f"kafka://127.0.0.1/{name}").topic == name for name in names)


def test_without_the_extra_the_error_names_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    monkeypatch.delitem(sys.modules, "tickhawk.adapters.kafka")
    assert cli("run", URL).error.endswith("pip install '.[kafka]'")
