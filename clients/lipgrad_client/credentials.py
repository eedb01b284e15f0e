"""Finding the server and the token: as given, from the environment, or as a server saved them."""

import os
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

import platformdirs

from lipgrad_client.errors import LipgradError

DEFAULT_URL = "http://127.0.0.1:8470"


def token_path() -> Path:
    return platformdirs.user_config_path("lipgrad") / "admin-token"


def _servers_path() -> Path:
    """The URLs of this user's own servers, the latest first."""
    return token_path().with_name("servers")


def _own_servers() -> list[str]:
    try:
        return _servers_path().read_text().split()
    except FileNotFoundError:
        return []


def find_url(given: str | None) -> str:
    url = given or os.environ.get("LIPGRAD_URL") or next(iter(_own_servers()), DEFAULT_URL)
    url = url.strip().partition("#")[0].rstrip("/")  # It may be copied from the dashboard.
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not (usable and url.isprintable()):
        raise LipgradError(f"the server's URL must look like {DEFAULT_URL}, not {url!r}")
    return url


def find_token(given: str | None, url: str) -> str:
    """The saved admin token goes only to addresses at which this user has run a server."""
    token = given or os.environ.get("LIPGRAD_TOKEN")
    if not token and (url in _own_servers() or url == DEFAULT_URL):
        token = os.environ.get("LIPGRAD_ADMIN_TOKEN")
        if not token and url in _own_servers() and token_path().exists():
            token = token_path().read_text()
    if not token:
        raise LipgradError(
            f"there is no token for {url}: set LIPGRAD_TOKEN, or run `lipgrad serve`"
        )
    return checked_token(token)


def checked_token(token: str) -> str:
    token = token.strip()
    if not (token and token.isascii() and token.isprintable()):
        raise LipgradError("a token must be printable ASCII text")
    return token


def saved_admin_token(make: Callable[[], str]) -> str:
    """This user's admin token, made on first use. Servers that start together agree on one."""
    path = token_path()
    if not path.exists():
        fresh = _private_file(make() + "\n")
        try:
            os.link(fresh, path)
        except FileExistsError:
            pass
        finally:
            fresh.unlink()
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise LipgradError(f"others can read {path}: delete it to get a new token")
    return checked_token(path.read_text())


def remember_server(url: str) -> str:
    """Note where this user's server listens, and return the address to use on this machine."""
    parts = urlsplit(url)
    hosts = [parts.netloc.rpartition(":")[0]]
    if parts.hostname in ("0.0.0.0", "::"):
        loopback = "127.0.0.1" if parts.hostname == "0.0.0.0" else "[::1]"
        hosts = [loopback, "localhost", socket.gethostname()]
    elif parts.hostname in ("127.0.0.1", "::1"):
        hosts.append("localhost")
    urls = [f"{parts.scheme}://{host}:{parts.port}" for host in hosts]
    latest = list(dict.fromkeys(urls + _own_servers()))[:20]
    _private_file("\n".join(latest) + "\n").replace(_servers_path())
    return urls[0]


def _private_file(text: str) -> Path:
    folder = token_path().parent
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as file:  # Mode 0600.
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    return Path(file.name)
