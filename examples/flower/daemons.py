"""Servers as child processes, each on a free loopback port."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

BIN = Path(__file__).resolve().parent / ".venv" / "bin"
HOST = "127.0.0.1"
_POLL_SECONDS = 0.2


def plain_environment() -> dict[str, str]:
    """This process's own, without pvcg's settings, which may be secrets."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PVCG_")}
    return inherited | {"OPENBLAS_NUM_THREADS": "1"}


class Daemon:
    """Starts at once, and ends with its children on leaving a `with` block."""

    def __init__(self, command: Sequence[str | Path], log: Path, env: Mapping[str, str]) -> None:
        self.log, self._port = log, _free_port()
        self.address = f"{HOST}:{self._port}"
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [*command, "--host", HOST, "--port", str(self._port)],
                env={**plain_environment(), **env},
                stdout=output,
                stderr=output,
                process_group=0,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def stop(self) -> None:
        """Lets it take its leave first, as a service manager would."""
        self._process.terminate()
        self._process.wait()
        self.kill()

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def wait_until_listening(self) -> None:
        while self._process.poll() is None:
            with suppress(OSError), socket.create_connection((HOST, self._port)):
                return
            time.sleep(_POLL_SECONDS)
        sys.exit(f"error: a process did not start; see {self.log}")


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as bound:
        return int(bound.getsockname()[1])
