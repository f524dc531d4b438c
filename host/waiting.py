"""Waits for a socket without paying for a sleeping processor to wake, when the wait is short."""

import os
import select
import socket
import time

_EAGER_SECONDS = 200e-6
"""Longer than a core takes to answer. Waking from sleep can take a third of that."""
_give_way = getattr(os, "sched_yield", lambda: None)


def readable(connection: socket.socket, timeout: float) -> bool:
    files, began = [connection], time.perf_counter()
    while not select.select(files, (), (), 0)[0]:
        waited = time.perf_counter() - began
        if waited >= timeout:
            return False
        if waited >= _EAGER_SECONDS:
            return bool(select.select(files, (), (), timeout - waited)[0])
        _give_way()
    return True
