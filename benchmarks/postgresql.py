"""A PostgreSQL server of our own on loopback, for benchmarks and tests."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import polars as pl


def initdb():
    """The newest that is installed, or None."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    return found[-1] if found else shutil.which("initdb")


@contextmanager
def holding(tables, password):
    """Yields the address of a database that has these frames, by their names."""
    from adbc_driver_postgresql import dbapi

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # It refuses to run as root.
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        shutil.chown(folder, user or getpass.getuser())
        Path(folder, "password").write_text(password)

        def run(program, flags, *more):
            command = [Path(initdb()).with_name(program), "-D", "data", *flags.split(), *more]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U clerk -A scram-sha-256 --pwfile password --no-sync -E UTF8 --locale C")
        run("pg_ctl", "start -w -l log -o", f"-h 127.0.0.1 -p {port} -k {folder}")
        try:
            address = f"postgresql://clerk:{password}@127.0.0.1:{port}/postgres"
            with dbapi.connect(address, autocommit=True) as database, database.cursor() as cursor:
                for name, frame in tables.items():
                    cursor.adbc_ingest(name, frame.to_arrow(compat_level=pl.CompatLevel.oldest()))
            yield address
        finally:
            run("pg_ctl", "stop -m immediate")
