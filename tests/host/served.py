"""A virtual board in a process of its own, started as a user would start it."""

import subprocess
import sys
from contextlib import contextmanager

from spikefab import write_network

COMMAND = [sys.executable, "-m", "spikefab"]


@contextmanager
def served(network, folder, *options):
    write_network(network, folder / "served.toml")
    command = [*COMMAND, "serve", folder / "served.toml", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.terminate()
