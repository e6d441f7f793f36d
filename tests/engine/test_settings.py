"""`Settings` takes values as a notebook's user types them."""

import pickle
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from rtproc import ConfigurationError, Settings
from rtproc.app.configuration import load

NOON = datetime(2020, 6, 25, 12)
ESBC_M = (3582104.77, 532590.18, 5232755.15)


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("start", "2020-06-25T12:00:00", NOON),
        ("start", "2020-06-25 12:00", NOON),
        ("start", pd.Timestamp(NOON), NOON),
        ("start", date(2020, 6, 25), datetime(2020, 6, 25)),
        ("end", np.datetime64(NOON, "ns"), NOON),
        ("date", "2020-06-25", NOON.date()),
        ("date", NOON, NOON.date()),
        ("date", np.datetime64("2020-06-25"), NOON.date()),
        ("systems", "G,R", ("G", "R")),
        ("systems", "gr", ("G", "R")),
        ("systems", ["g", "E"], ("G", "E")),
        ("systems", pd.Series(["G", "E", "G"]).unique(), ("G", "E")),
        ("apply", "none", ()),
        ("apply", "repair", ("repair",)),
        ("corrections", "SBAS", "sbas"),
        ("position", np.array(ESBC_M), ESBC_M),
        ("position", pd.Series(ESBC_M), ESBC_M),
        ("position", "3582104.77, 532590.18, 5232755.15", ESBC_M),
        ("mask", np.float32(15), 15.0),
        ("mask", "15", 15.0),
        ("sbas_prn", np.int64(123), 123),
        ("static", np.True_, True),
        ("smoothing", "false", False),
        ("glonass_channels", "R09=-2", {"R09": -2}),
        ("glonass_channels", {"R09": np.int8(-2)}, {"R09": -2}),
        ("marker_number", 12345, "12345"),
    ],
)
def test_a_value_is_taken_as_it_was_meant(name, typed, meant):
    value = getattr(Settings(**{name: typed}), name)
    assert (value, type(value)) == (meant, type(meant))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"msk": 15}, "did you mean mask"),
        ({"colour": "red"}, "choose from date, start"),
        ({"start": "noon"}, "a GPS time such as"),
        ({"start": pd.NaT}, "a GPS time such as"),
        ({"start": 1_593_086_400}, "a GPS time such as"),
        ({"start": pd.Timestamp(NOON, tz="UTC")}, "time zone"),
        ({"systems": "GPS"}, "choose from G, R"),
        ({"systems": None}, "choose from G, R"),
        ({"position": (1, 2)}, "three numbers"),
        ({"survey_in": np.timedelta64(1, "ns")}, "a number"),
        ({"sbas_prn": 123.5}, "a whole number"),
        ({"static": "no"}, "True or False"),
        ({"observer": "x" * 21}, "at most 20"),
        ({"marker": "two\nlines"}, "ASCII"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(values, words):
    with pytest.raises(ConfigurationError, match=words):
        Settings(**values)


@pytest.mark.parametrize("name", Settings.__struct_fields__)
def test_no_field_takes_a_value_of_a_foreign_type(name):
    for value in (object(), [[1]], pd.NA, np.zeros((2, 2))):
        with pytest.raises(ConfigurationError, match=name):
            Settings(**{name: value})


def test_text_means_what_it_means_on_the_command_line():
    typed = {"start": "2020-06-25", "systems": "e;c", "position": "55.5°,8.4°,50", "mask": "5"}
    settings, configuration = Settings(**typed), load(None, typed)
    assert [getattr(settings, name) for name in typed] == [
        getattr(configuration, name) for name in typed
    ]
    assert pickle.loads(pickle.dumps(settings)) == settings
