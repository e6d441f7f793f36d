"""Cuts a run in two, with or without a checkpoint between."""

import copy

from rtproc import Engine, Settings
from rtproc.formats.checkpoint import Checkpoint
from rtproc.gnss.records import Observations
from tests.support.running import Results, feed_records


def between(records, first, last):
    """The epochs from one number up to another, and all other records before their end."""
    times_ns = sorted({each.time_ns for each in records if isinstance(each, Observations)})
    return [
        copy.copy(each)
        for each in records
        if each.time_ns <= times_ns[last - 1]
        and (each.time_ns >= times_ns[first] or not isinstance(each, Observations))
    ]


def resumed(data, records, **settings):
    engine = Engine(Settings(**settings))
    engine.resume(Checkpoint.decode(data))
    return Results(engine=engine).add(feed_records(engine, records))
