"""The entry point of the client."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

from lipgrad_client import bodies, credentials
from lipgrad_client.connection import Connection
from lipgrad_client.errors import ApiError, LipgradError
from lipgrad_client.study import Study

if TYPE_CHECKING:
    from lipgrad_client.worker.loop import Summary


class Client:
    """A connection to a lipgrad server.

    Args:
        url: By default LIPGRAD_URL, or else the server that this user started last.
        token: By default LIPGRAD_TOKEN, or else the admin token of this user's own server.
        ca_file: The certificate authority to trust for https; by default LIPGRAD_CA_FILE.
        retry_seconds: How long a call keeps trying through an outage. Workers never give up.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        ca_file: str | os.PathLike[str] | None = None,
        retry_seconds: float = 60,
    ) -> None:
        self.url = credentials.find_url(url)
        token = credentials.find_token(token, self.url)
        ca_file = ca_file or os.environ.get("LIPGRAD_CA_FILE")
        self._connection = Connection(self.url, token, ca_file, retry_seconds)

    def create_study(
        self, name: str, parameters: Sequence[Any], max_trials: int, **options: Any
    ) -> Study:
        """Create a study, or return the one that exists with this name and definition.

        A parameter is a `lipgrad.Parameter`, a mapping with the same keys, or a (low, high) pair.
        The options are those of `POST /v1/studies`. `constraints` may be `lipgrad.Constraint`
        objects, and `linear` may be SciPy's `LinearConstraint`.
        """
        body = {"name": name, "max_trials": max_trials, **bodies.new_study(parameters, options)}
        return Study(self._connection, self.request("POST", "/v1/studies", body))

    def study(self, reference: str) -> Study:
        """The study with this name or id. Among equal names, the caller's own comes first."""
        reference = reference.encode(errors="replace").decode()  # A URL holds only valid text.
        if reference.isascii() and reference.isalnum():
            try:
                return Study(self._connection, self.request("GET", f"/v1/studies/{reference}"))
            except ApiError as error:
                if error.status != 404:
                    raise
        found = list(self._items("/v1/studies", name=reference))
        if len(found) > 1:
            me = self.request("GET", "/v1/me")["user"]
            found = [study for study in found if study["owner"] == me] or found
        if not found:
            raise ApiError(404, f"there is no study {reference!r}")
        if len(found) > 1:
            raise LipgradError(f"several users have a study named {reference!r}: give its id")
        return Study(self._connection, found[0])

    def studies(self) -> list[Study]:
        return [Study(self._connection, study) for study in self._items("/v1/studies")]

    def work(
        self,
        fun: Callable[..., Any],
        *,
        study: str | None = None,
        queues: Sequence[str] | None = None,
        **options: Any,
    ) -> "Summary":
        """Evaluate trials of one study until it ends, or of some queues until stopped.

        Unlike `Client.study`, this needs only a worker token. `Study.work` has the options.
        """
        from lipgrad_client.worker.in_process import work  # Only workers need NumPy.

        queues = [queues] if isinstance(queues, str) else queues
        return work(self._connection, fun, study, queues, **options)

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Call any route of the API, and return its JSON."""
        return self._connection.request(method, path, body, **query)

    def _items(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        return self._connection.items(path, **query)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
