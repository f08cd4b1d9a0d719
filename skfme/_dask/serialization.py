"""Sending the evaluator and its model to the workers once, for all their partitions."""

import pickle
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import cloudpickle
import dask
from sklearn import config_context, get_config

T = TypeVar("T")

# A larger model is sent to the workers directly, and not within the task graph.
_LARGE_BYTES = 2**20


class SerializedModel(Generic[T]):
    """An object that holds a model, travels as bytes and is unpacked once a process.

    scikit-learn's settings travel with it, because they belong to a thread, and can
    change what a pipeline's steps hand to each other.
    """

    _lock = threading.Lock()

    def __init__(self, packed: bytes, config: dict[str, Any]) -> None:
        self.packed, self._config = packed, config
        self._content: T | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return SerializedModel, (self.packed, self._config)

    @contextmanager
    def opened(self) -> Iterator[T]:
        """Give the object, under the settings that it was sent with."""
        with self._lock:
            if self._content is None:
                self._content = pickle.loads(self.packed)
        assert self._content is not None
        with config_context(**self._config):
            yield self._content


def send(content: object) -> Any:
    """Return a `SerializedModel` as one node of the graph, for all tasks to share."""
    node: Any = SerializedModel(cloudpickle.dumps(content), get_config())
    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    if len(node.packed) > _LARGE_BYTES and hasattr(client, "scatter"):
        node = client.scatter(node, hash=False)
    return dask.delayed(node, name=f"skfme-model-{uuid.uuid4().hex}", traverse=False)
