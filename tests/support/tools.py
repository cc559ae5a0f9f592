import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MARKETS = ROOT / "examples" / "markets"
BIN = Path(sys.executable).parent


def need(present, what):
    """Skips without it, except in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not available")
    return present


def eventually(check, seconds=90):
    """The first true value that `check` gives."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as bound:
        return bound.getsockname()[1]


def run(*command, status=0, env=None, timeout=400, **options):
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        list(map(str, command)),
        env={**os.environ, "PATH": path, **(env or {})},
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    assert "Traceback" not in done.stderr
    return done


def figures(result, field):
    """One figure of each supplier by name, from a result as a model or as JSON."""
    rows = result["suppliers"] if isinstance(result, dict) else map(dict, result.suppliers)
    return {row["name"]: row[field] for row in rows}


def codes(result):
    rows = result["warnings"] if isinstance(result, dict) else map(dict, result.warnings)
    return {row["code"] for row in rows}
