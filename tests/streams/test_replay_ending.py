"""A replay reads and writes many epochs at once, which its end must not show."""

import asyncio

import pytest

from rtproc import RtprocError
from rtproc.app.configuration import Configuration
from rtproc.app.station.job import Hooks, Job
from tests.support.data import MSAS, real
from tests.support.running import read_positions


def _replay(folder, at_the_hundredth_fix):
    job = Job(Configuration(sources=(str(real(MSAS)),), out=str(folder), quiet=True))

    def follow(_epoch):
        if job.totals.fixes == 100:
            at_the_hundredth_fix(job)

    asyncio.run(job.run(Hooks(follow)))


def test_a_stopped_replay_ends_with_that_epoch(tmp_path):
    _replay(tmp_path, Job.stop)
    assert len(read_positions(tmp_path)) == 100


def test_a_failed_replay_keeps_every_epoch_before_the_failure(tmp_path):
    def fail(_job):
        raise RtprocError("It fails.")

    with pytest.raises(RtprocError, match="It fails"):
        _replay(tmp_path, fail)
    assert len(read_positions(tmp_path)) == 100
