"""One run of a pipeline's steps. It can begin before Prefect's server answers, and the flow then takes it over."""

import os
import threading
import traceback
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

from hypnobeat.cluster import Cluster
from hypnobeat.console import say
from hypnobeat.errors import OutageError, describe, without_credentials
from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.flows.plan import Plan, Step
from hypnobeat.flows.summary import Summary
from hypnobeat.turns import Stopped, Turns
from hypnobeat.workspace import Workspace


class Run:
    def __init__(self, pipeline: Pipeline, workspace: Workspace, cluster: Cluster) -> None:
        self.workspace, self.cluster = workspace, cluster
        self.summary = Summary(pipeline.cohort)
        self.turns = Turns()
        self._plan = Plan(pipeline, workspace, cluster, self.summary)
        self.storing = self._plan.storing()
        self._ended: set[Step] = set()
        self._under_way: defaultdict[Step, threading.Lock] = defaultdict(threading.Lock)
        self._is_taken_over = False

    @cached_property
    def analysing(self) -> list[Step]:
        """Ask during a turn, once all of `storing` has succeeded."""
        return self._plan.analysing()

    def has_ended(self, step: Step) -> bool:
        """A step that met an outage has not, since it may be tried again."""
        return step in self._ended

    def attempt(self, step: Step) -> bool:
        """Whether the step succeeds. If it is under way in another thread, or has ended, that attempt counts."""
        with self._under_way[step], self.turns.take():
            if not self.has_ended(step):
                self._do(step)
            return step.name not in self.summary.errors

    def _do(self, step: Step) -> None:
        self.summary.errors.pop(step.name, None)
        try:
            step.work()
        except Exception as error:
            if os.environ.get("HYPNOBEAT_DEBUG"):
                traceback.print_exc()
            self.summary.errors[step.name] = without_credentials(describe(error))
            say(f"Error in {step.name}: {self.summary.errors[step.name]}")
            if isinstance(error, OutageError):
                return
        self._ended.add(step)

    @contextmanager
    def head_start(self) -> Iterator[None]:
        """Do one step after another in the background, until the flow takes over.

        The block begins once a step has given the workers something to do, or no step is left.
        """
        may_go_on = threading.Event()
        self.cluster.on_work = may_go_on.set

        def work() -> None:
            try:
                with suppress(Stopped):
                    self._steps_in_order()
            finally:
                may_go_on.set()

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            with self.stopping_if_interrupted():
                may_go_on.wait()
                yield
        finally:
            thread.join()

    def _steps_in_order(self) -> None:
        for step in self.storing:
            if self._is_taken_over or not self.attempt(step):
                return
        with self.turns.take():
            steps = self.analysing
        for step in steps:
            if self._is_taken_over:
                return
            self.attempt(step)
            if not self.has_ended(step):
                return

    @property
    def found_nothing_to_do(self) -> bool:
        """Whether all steps have ended, and none changed anything or failed."""
        return self.summary.report is not None and not any(self.summary.counts.values())

    def take_over(self) -> None:
        self._is_taken_over = True

    @contextmanager
    def stopping_if_interrupted(self) -> Iterator[None]:
        """Signals reach only the main thread, so it must tell the steps."""
        try:
            yield
        except BaseException:
            self.turns.stop(self.cluster.close)
            raise
