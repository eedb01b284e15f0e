"""Waking the long polls that wait for a study or a queue."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

ANY_QUEUE = "queue:"


def study_topic(study_id: str) -> str:
    return f"study:{study_id}"


def queue_topic(queue: str) -> str:
    return f"queue:{queue}"


class Signals:
    def __init__(self) -> None:
        self._listeners: dict[str, set[asyncio.Event]] = {}
        self.closing = False
        self.waiting = 0

    @contextmanager
    def listen(self, topics: Iterable[str]) -> Iterator[asyncio.Event]:
        """Listen before looking for work, so that nothing is missed between looking and waiting."""
        event, topics = asyncio.Event(), set(topics)
        for topic in topics:
            self._listeners.setdefault(topic, set()).add(event)
        self.waiting += 1
        try:
            yield event
        finally:
            self.waiting -= 1
            for topic in topics:
                self._listeners[topic].discard(event)
                if not self._listeners[topic]:
                    del self._listeners[topic]

    def study_changed(self, study_id: str, queue: str, state: str, available: int) -> None:
        if available:
            self.wake(study_topic(study_id), queue_topic(queue), ANY_QUEUE)
        elif state == "finished":
            self.wake(study_topic(study_id))

    def wake(self, *topics: str) -> None:
        for topic in topics:
            for event in self._listeners.get(topic, ()):
                event.set()

    def close(self) -> None:
        """End every long poll, since the server waits for open requests before it stops."""
        self.closing = True
        self.wake(*self._listeners)
