import argparse
import json

import pytest

from edge.cli.series import SERIES


@pytest.fixture
def described(tmp_path, capsys):
    """What `edgewatt series --json` says of a path, or of a file's text or bytes."""

    def run(content, *flags):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "export.csv"
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        parser = argparse.ArgumentParser()
        SERIES.configure(parser)
        assert SERIES.run(parser.parse_args([str(path), *map(str, flags), "--json"])) == 0
        return json.loads(capsys.readouterr().out)

    return run
