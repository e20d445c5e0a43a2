"""Worker processes for a batch. One that dies costs only the input on which it was working."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from labctl.cli.app import collect_seldom

_FIRST_WORKERS, _MAX_WORKERS = 2, 60
# A worker's start costs as much as twenty small files, so more begin only as the work proves long.
_DOUBLING_S = 2.0
Task = TypeVar("Task")
Answer = TypeVar("Answer")


def on_all_cores(
    work: Callable[[Task], Answer], tasks: Sequence[Task]
) -> Generator[Future[Answer], None, None]:
    """Yield each task's future in order, once it is done.

    Each worker is a pool of its own, since a pool fails all of its tasks when one worker dies.
    """
    most, began = min(_cores(), _MAX_WORKERS), time.monotonic()
    pools = [_new_pool() for _ in range(min(most, _FIRST_WORKERS))]
    waiting, begun = deque(tasks), deque[Future[Answer]]()
    busy: dict[int, Future[Answer]] = {}  # by the pool's place
    try:
        while waiting or begun:
            if time.monotonic() - began > _DOUBLING_S:
                pools += [_new_pool() for _ in range(min(len(pools), most - len(pools)))]
                began = time.monotonic()
            busy = {place: future for place, future in busy.items() if not future.done()}
            for place, pool in enumerate(pools):
                if place in busy or not waiting:
                    continue
                try:
                    busy[place] = pool.submit(work, task := waiting.popleft())
                except BrokenProcessPool:
                    pool.shutdown()
                    pools[place] = _new_pool()
                    busy[place] = pools[place].submit(work, task)
                begun.append(busy[place])
            if begun[0].done():
                yield begun.popleft()
            else:
                wait(busy.values(), _DOUBLING_S / 10, FIRST_COMPLETED)
    finally:
        for pool in pools:
            pool.shutdown(cancel_futures=True)


def _cores() -> int:
    """Count the cores that this process may use, which in a container may be few of all."""
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = min(cores, len(os.sched_getaffinity(0)))
    return cores


def _new_pool() -> ProcessPoolExecutor:
    """Return a worker, whose process starts with its first task."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_the_parent)


def _follow_the_parent() -> None:
    """Leave Ctrl-C to the parent, which lets the files be finished, and end if it is killed."""

    def end_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()
    threading.Thread(target=end_with_it, daemon=True).start()
