"""A PostgreSQL server of the tests' own, from Debian's package or from PATH."""

import os
import secrets
import shutil
import subprocess
import tempfile
from glob import glob
from pathlib import Path

import psycopg

from tests.support.tools import free_port, need


class Postgres:
    def __enter__(self):
        found = [*sorted(glob("/usr/lib/postgresql/*/bin/initdb")), shutil.which("initdb")]
        self._bin = Path(need(found[0], "PostgreSQL")).parent
        self._folder, self._port = tempfile.mkdtemp(prefix="pvcg-postgres-"), free_port()
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "--auth", "trust", "--username", "pvcg", "-E", "UTF8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def _run(self, program, *arguments):
        command = [self._bin / program, "-D", f"{self._folder}/data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, capture_output=True)

    def start(self):
        options = f"-h 127.0.0.1 -p {self._port} -k {self._folder} -c max_connections=200"
        self._run("pg_ctl", "-w", "-o", options, "-l", f"{self._folder}/log", "start")

    def stop(self):
        self._run("pg_ctl", "-w", "-m", "immediate", "stop")

    def tool(self, name):
        return self._bin / name

    def new_database(self, options=""):
        name, server = f"test_{secrets.token_hex(4)}", f"postgresql://pvcg@127.0.0.1:{self._port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return f"{server}/{name}"
