import json
import signal

import pytest
from click.testing import CliRunner

from rtproc.app.orbit.commands import orbit


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in this process, and gives its summary."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def invoke(*arguments, out=tmp_path / "out"):
        words = [*map(str, arguments), *(["--out", str(out)] if out else [])]
        done = CliRunner().invoke(orbit, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads((out / "summary.json").read_text()) if out else done.output

    return invoke
