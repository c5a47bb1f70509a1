"""Partitions, removals, joins, progress, and deliveries that fail."""

import asyncio
import json
import socket
import subprocess

import pandas as pd
import pytest
from shelflife import (
    AsyncClient,
    AsyncPublisher,
    DeliveryError,
    InputError,
    Publisher,
    ShelflifeWarning,
)


def items(*ids):
    return [{"id": each, "vector": [1, 0]} for each in ids]


def test_an_id_goes_to_the_partition_that_the_command_picks(start_shelflife, binary):
    daemon = start_shelflife(dim=2)
    ids = [*range(20), "ad-17", "ü", "x" * 255]
    lines = "\n".join(map(json.dumps, items(*ids)))
    command = [binary, "publish", "-", "--brokers", daemon.brokers, "--topic", daemon.topic]
    subprocess.run(command, input=lines, text=True, check=True)

    # If the two agree, each partition ends up with twice the records that the package put there.
    ours = [daemon.publisher.publish(items(each))[0] for each in ids]
    assert daemon.client.count(after=ours) == len(ids)
    ends = {each["partition"]: each["offset"] for each in daemon.client.status()["partitions"]}
    assert ends == {n: 2 * sum(each["partition"] == n for each in ours) for n in range(4)}


def test_removals(start_shelflife):
    # As a key, each of the odd ids would be read as one of those that are kept.
    odd, kept = (
        ["17.0", '"a"', '{"id":"b"}', "Struct{id=c}", "\0\0\0\1"],
        ["17", "a", "b", "c", "1"],
    )
    daemon = start_shelflife(items(5, "v1.0", *odd, *kept))
    written = daemon.publisher.remove([5, "v1.0", "unknown", *odd])
    assert {item.id for item in daemon.client.list_items(after=written)} == set(kept)
    assert daemon.client.rejects() == []
    assert daemon.publisher.remove([]) == []
    with pytest.raises(InputError, match="expected a list of ids"):
        daemon.publisher.remove("abc")


def test_the_rows_of_a_join(start_shelflife):
    ads = pd.DataFrame(items("a", "b", "c")).assign(campaign_id=[1, 2, None])
    join = {"topic": "campaigns", "on": "campaign_id", "required": True}
    daemon = start_shelflife(ads, settings={f"join.campaign.{k}": v for k, v in join.items()})
    rows = pd.DataFrame({"n": [1, 2], "op": ["x", "y"], "expires_at": [None, "2020-01-01"]})

    with Publisher(daemon.brokers, "campaigns") as campaigns:
        written = campaigns.publish_rows(rows, key="n")
        [hit] = daemon.client.search([1, 0], fields=["campaign"], after=written)
        assert (hit.id, hit.metadata) == ("a", {"campaign": {"op": "x"}})
        assert daemon.client.count(after=written + campaigns.remove_rows([1])) == 0
        with pytest.raises(InputError, match=r"row 0: .* the key '2\.0' as JSON"):
            campaigns.remove_rows(["2.0"])
        with pytest.raises(InputError, match="row 1: column 'expires_at'"):
            campaigns.publish_rows(rows.replace("2020-01-01", "soon"), key="n")


def test_tasks_share_the_async_publisher(start_shelflife):
    daemon = start_shelflife(dim=2)

    async def main():
        async with (
            AsyncPublisher(daemon.brokers, daemon.topic, dim=2) as publisher,
            AsyncClient(daemon.url) as client,
        ):

            async def read_back(id):
                written = await publisher.publish(items(id))
                return (await client.get_items([id], after=written)).ids

            assert await asyncio.gather(*map(read_back, "abcd")) == [["a"], ["b"], ["c"], ["d"]]
            return await client.count(after=await publisher.remove(["a"]))

    assert asyncio.run(main()) == 3


def test_progress_is_shown_while_a_small_queue_fills_and_drains(start_shelflife, capsys):
    daemon = start_shelflife(dim=2)
    config = {"queue.buffering.max.messages": 50}
    with Publisher(daemon.brokers, daemon.topic, config=config, progress=True) as publisher:
        assert daemon.client.count(after=publisher.publish(items(*range(300)))) == 300
    shown = capsys.readouterr().err
    assert "Checking: 100%" in shown
    assert "Sending: 100%" in shown


def test_a_record_that_is_refused_ends_the_delivery(ads):
    table = items("small", "large", "next")
    table[1]["text"] = "x" * 2000
    with (
        Publisher(ads.brokers, "other", config={"message.max.bytes": 1000}) as publisher,
        pytest.raises(DeliveryError, match=r"2 of 3 records .* row 1: id 'large'") as caught,
    ):
        publisher.publish(table)
    assert (caught.value.code, caught.value.undelivered) == (
        "MSG_SIZE_TOO_LARGE",
        ("large", "next"),
    )


def test_a_broker_that_goes_away(start_shelflife):
    daemon = start_shelflife(dim=2)
    config = {"message.timeout.ms": 15_000}
    with (
        Publisher(daemon.brokers, daemon.topic, config=config) as publisher,
        socket.socket() as held,
    ):
        publisher.publish(items("a"))
        daemon.close()
        # Otherwise another test's broker could take the port.
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", int(daemon.brokers.rpartition(":")[2])))
        with pytest.raises(DeliveryError, match="2 of 2 records") as caught:
            publisher.publish(items("b", "c"))
    assert (caught.value.code, caught.value.undelivered) == ("_MSG_TIMED_OUT", ("b", "c"))


def test_a_broker_that_is_not_there():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with (
            Publisher(address, "ads", config={"message.timeout.ms": 300}) as publisher,
            pytest.raises(DeliveryError, match=f"nothing was sent to 'ads' at {address}"),
        ):
            publisher.publish(items("a"))


def test_a_topic_that_is_not_there(ads):
    config = {"allow.auto.create.topics": False, "message.timeout.ms": 300}
    with (
        Publisher(ads.brokers, "absent", config=config) as publisher,
        pytest.raises(DeliveryError, match="nothing was sent to 'absent'") as caught,
    ):
        publisher.publish(items("a"))
    assert caught.value.undelivered == ("a",)


def test_bad_and_risky_properties(ads):
    with pytest.raises(InputError, match="No such configuration property"):
        Publisher(ads.brokers, "other", config={"no.such.property": 1})
    with (
        Publisher(ads.brokers, "other", config={"enable.idempotence": False, "acks": 0}) as hasty,
        pytest.warns(ShelflifeWarning, match="no offsets"),
    ):
        hasty.publish(items("a"))
