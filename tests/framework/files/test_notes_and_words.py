"""A network's notes, and its words for servers and customers."""

import attrs
import pytest

import lossnet
from lossnet.network.words import Words

TABLES = {
    "stations": {"ward": {"service": {"mean": 2}}},
    "classes": {"all": {"arrivals": {"rate": 3}, "path": ["ward"]}},
}
NOTES = ("Short log; 1,5 days.", "=1+1", '["a"] <b>é</b>', "007", "# no remark", "bell \x07", "'x")


@pytest.mark.parametrize("suffix", ["toml", "json", "yaml", "xlsx", "csv"])
def test_notes_and_words_come_back_from_every_format(tmp_path, suffix):
    words = {"server": "007", "customer": "=person; 2", "customers": "[people]"}
    network = lossnet.Network(**TABLES, notes=list(NOTES), words=words)
    path = tmp_path / f"ward-stations.{suffix}"
    lossnet.save(network, path)
    assert lossnet.load(path) == network
    assert network.notes == NOTES


def test_copies_keep_them_and_a_network_without_them_has_no_such_keys():
    network = lossnet.Network(**TABLES, notes=["Short log."], words={"server": "bed"})
    for copy in (network.scaled(2), attrs.evolve(network, model="overflow")):
        assert (copy.notes, copy.server.count(1)) == (("Short log.",), "1 bed")
    assert not {"notes", "words"} & set(lossnet.Network(**TABLES).to_dict())


@pytest.mark.parametrize(
    "pair",
    [
        "bed/beds",
        "person/people",
        "ICU bed/ICU beds",
        "bay/bays",
        "delivery/deliveries",
        "box/boxes",
        "bus/buses",
        "nurse/nurses",
        "staff/staff",
        "member of staff/members of staff",
        "coach/coaches",
        "GPU/GPUs",
    ],
)
def test_either_number_gives_the_other(pair):
    one, many = pair.split("/")
    for words in (Words(server=one), Words(servers=many), Words(server=many)):
        noun = words.noun("server")
        assert (noun.count(1), noun.count(1200)) == (f"1 {one}", f"1,200 {many}")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"notes": "One."}, "notes: .* is not a list"),
        ({"notes": [{"a": 1}]}, "is not text"),
        ({"notes": ["a"] * 1001}, "the limit is 1,000"),
        ({"notes": ["a" * 2001]}, "the limit is 2,000"),
        ({"words": {"server": "b" * 41}}, "at most 40"),
        ({"words": {"server": "a\nb"}}, "on one line"),
        ({"words": {"sever": "bed"}}, "words.sever: unknown key"),
    ],
)
def test_bad_notes_and_words_are_refused(given, message):
    with pytest.raises(lossnet.InputError, match=message):
        lossnet.Network(**TABLES, **given)
