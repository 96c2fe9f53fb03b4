"""Threads in `Search.optimize` that move one at a time, for the state machine in `machine.py`."""

import queue
import tempfile
import threading
from pathlib import Path

from bfo_tune import Search


class Worker(threading.Thread):
    """One call of `optimize` for one trial. It moves only while its driver waits for it."""

    def __init__(self, search):
        super().__init__(daemon=True)
        self._search, self._orders, self._answers = search, queue.SimpleQueue(), queue.SimpleQueue()
        self.trial_id, self.notified = None, False

    def run(self):
        answer = "done"
        try:
            self._search.optimize(self.pause, n_trials=1)
        except BaseException as error:
            answer = error
        self._answers.put(answer)

    def pause(self, answer):
        """In the thread: hand over to the driver. Return its next order, or raise it."""
        self._answers.put(answer)
        if isinstance(order := self._orders.get(), BaseException):
            raise order
        return order

    def proceed(self, order=None):
        """In the driver: let the thread go on until it needs a result, waits or ends."""
        if self.ident is None:
            self.start()
        else:
            self._orders.put(order)
        answer = self._answers.get(timeout=300)
        if isinstance(answer, BaseException) and answer is not order:
            raise answer
        return answer


class Lock(threading.Condition):
    """A thread that waits here stays put until it has been notified, and its turn has come."""

    def __init__(self):
        super().__init__()
        self.waiting = {}

    def wait(self):
        worker = threading.current_thread()
        worker.notified = False
        self.release()
        try:
            worker.pause("wait")
        finally:
            self.acquire()

    def notify_all(self):
        for worker in self.waiting.values():
            worker.notified = True


class Simulated:
    """Has the methods that `machine.py` lists. A handle is the thread that runs the trial."""

    def __init__(self, space, mode="min", *, workers=8, **options):
        self._adopt(Search(space, mode, **options))

    def start(self, worker=None):
        waiting = self.search._lock.waiting
        if worker in waiting and not waiting[worker].notified:
            return "wait"
        thread = waiting.pop(worker, None) or Worker(self.search)
        answer = thread.proceed()
        if answer == "wait":
            waiting[worker] = thread
        if isinstance(answer, str):
            return answer
        thread.trial_id = len(self.search.trials) - 1
        self._live.append(thread)
        return thread, answer

    def report(self, handle, value, step):
        self.search.report(handle.trial_id, step, value)

    def finish(self, handle, value, step=None):
        if step is not None:
            self.report(handle, value, step)
        self._end(handle, value)

    def prune(self, handle, value, step):
        """`optimize` cannot cut a run, so this leaves it and tells the search by hand."""
        self.kill(handle)
        self.report(handle, value, step)
        self.search.stop(handle.trial_id)

    def crash(self, handle):
        self._end(handle, RuntimeError("Out of memory."))

    def kill(self, handle):
        self._end(handle, KeyboardInterrupt())

    def resume(self):
        """The process is killed after a save. Its user loads that, and cancels what was running."""
        with tempfile.TemporaryDirectory() as folder:
            self.search.save(path := Path(folder, "search.json"))
            self.close()
            self._adopt(Search.load(path))
        for trial in self.search.trials:
            if trial.state == "pending":
                self.search.cancel(trial.id)

    def raise_budget(self, budget):
        self.search.budget = budget

    def advance(self, seconds):
        """`Search` reads no clock."""

    def live(self):
        return list(self._live)

    def trials(self):
        return self.search.trials

    def summary(self):
        return self.search.summary()

    def close(self):
        for thread in (*self.search._lock.waiting.values(), *self._live):
            thread.proceed(KeyboardInterrupt())

    def _adopt(self, search):
        self.search, self._live, search._lock = search, [], Lock()

    def _end(self, handle, order):
        self._live.remove(handle)
        handle.proceed(order)
