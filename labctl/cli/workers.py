"""Worker processes for a batch. One that dies costs only the input on which it was working."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

_MAX_WORKERS = 60
Task = TypeVar("Task")
Answer = TypeVar("Answer")


def on_all_cores(
    work: Callable[[Task], Answer], tasks: Sequence[Task]
) -> Generator[Future[Answer], None, None]:
    """Yield each task's future in order, once it is done.

    Each worker is a pool of its own, since a pool fails all of its tasks when one worker dies.
    """
    pools = [_new_pool() for _ in range(min(len(tasks), os.cpu_count() or 1, _MAX_WORKERS))]
    waiting, begun = deque(tasks), deque[Future[Answer]]()
    busy: dict[int, Future[Answer]] = {}  # by the pool's place
    try:
        while waiting or begun:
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
                wait(busy.values(), return_when=FIRST_COMPLETED)
    finally:
        for pool in pools:
            pool.shutdown(cancel_futures=True)


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_the_parent)


def _follow_the_parent() -> None:
    """Leave Ctrl-C to the parent, which lets the files be finished, and end if it is killed."""

    def end_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()
