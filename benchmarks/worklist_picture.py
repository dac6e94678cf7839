"""Retake the manual's picture of the worklist, from a finished demo: FOLDER PICTURE [FLAG…]."""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import betimes
from betimes.cli.parser import parse
from betimes.examples import SERVING

if __name__ == "__main__":
    folder, picture, *flags = sys.argv[1:]
    given = parse(shlex.split(SERVING.format(folder=shlex.quote(f"{folder}/"))))
    del given["command"]
    with tempfile.TemporaryDirectory() as scratch:
        given |= {"state": Path(scratch, "state.db"), "port": 0}
        with betimes.serve(**given, wait=False) as server:
            flags += ["--headless", "--hide-scrollbars", "--window-size=1200,768"]
            flags += ["--virtual-time-budget=5000", f"--screenshot={picture}"]
            subprocess.run(["chromium", *flags, server.url], check=True)
