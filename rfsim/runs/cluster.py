"""The Dask side of `pool`. Importing it needs the dask extra."""

import pickle
import uuid
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import distributed

from rfsim.errors import InputError


class Delivery(distributed.WorkerPlugin):
    """Brings the payload to each worker. Unlike scattered data, it also reaches one that joins late."""

    def __init__(self, payload: object) -> None:
        self.name, self._packed = f"rfsim-{uuid.uuid4().hex}", cloudpickle.dumps(payload)

    def setup(self, worker: object) -> None:
        self.payload = pickle.loads(self._packed)


def on_cluster(
    work: Callable[[Any, Any], Any], payload: object, tasks: Sequence[Any], address: str
) -> Generator[Any, None, None]:
    """The scheduler runs the task of a worker that dies again, on another."""
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {address}: cannot reach it: {error}") from None
    with client:
        delivery = Delivery(payload)
        client.register_plugin(delivery)
        try:
            futures = [client.submit(_task, work, delivery.name, task, pure=False) for task in tasks]
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        finally:
            with suppress(OSError):
                client.unregister_worker_plugin(delivery.name)


def _task(work: Callable[[Any, Any], Any], name: str, task: object) -> tuple[object, object]:
    return task, work(distributed.get_worker().plugins[name].payload, task)
