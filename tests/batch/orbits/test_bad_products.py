"""What comparing, aligning and combining say of input that cannot serve."""

import pytest

from rtproc.batch.orbits import centres
from rtproc.gnss.errors import ConfigurationError, RtprocError
from tests.support.data import real, unpacked
from tests.support.orbit_products import FINAL, RAPID


@pytest.mark.parametrize(
    ("command", "patterns", "error", "words"),
    [
        ("combine", [FINAL], RtprocError, "two different centres or more, and there is only IGS"),
        ("combine", [FINAL, "multiac*/grm19645*"], RtprocError, "do not overlap.*2011-04-01"),
        ("combine", ["net9*/cod*erp*"], RtprocError, "there is none"),
        ("compare", [FINAL], ConfigurationError, "and then the reference"),
        ("compare", [FINAL, "ultrarapid/igs16296*"], RtprocError, "no satellite and time in"),
        ("compare", [FINAL, RAPID, "net9*/cod*erp*"], RtprocError, "reference holds no orbit"),
        ("align", [FINAL], RtprocError, "add a navigation file"),
        ("align", [FINAL, "orbits-2016*/brdc0320*"], RtprocError, "same days and systems"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(run, tmp_path, command, patterns, error, words):
    with pytest.raises(error, match=words):
        run(command, *map(real, patterns))
    assert not list((tmp_path / "out").iterdir())


def test_a_file_cut_short_is_named(tmp_path):
    (tmp_path / "cut").write_bytes(unpacked(real(FINAL))[:50_000])
    assert centres.read_files([str(tmp_path)], warnings := [])
    assert "cut short" in warnings[0]
