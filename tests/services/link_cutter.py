"""A preload for a Dask worker, which takes its link down at a chosen moment of a run.

CUT_AT is `computing` or `handing over`, CUT_TASK counts tasks or results up to it, and CUT_COMMAND does it.
"""

import itertools
import os
import subprocess

from distributed import WorkerPlugin

_seen = itertools.count(1)


def _cut_if_due(moment):
    if moment == os.environ["CUT_AT"] and next(_seen) == int(os.environ["CUT_TASK"]):
        subprocess.run(os.environ["CUT_COMMAND"].split(), check=True)


class _Watch(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if finish == "executing":
            _cut_if_due("computing")


async def dask_setup(worker):
    hand_over = worker.handlers["get_data"]

    async def get_data(comm, **request):
        _cut_if_due("handing over")
        return await hand_over(comm, **request)

    worker.handlers["get_data"] = get_data
    await worker.plugin_add(_Watch(), name="link-cutter")
