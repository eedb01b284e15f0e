"""Which of the environment's proxies, if any, a server is reached through."""

import ipaddress
import urllib.request
from contextlib import suppress
from importlib.util import find_spec

import httpx

from lipgrad_client.errors import LipgradError


def choose(url: httpx.URL) -> httpx.Proxy | None:
    """A cluster's proxy cannot reach this machine, and must not see the token needlessly."""
    proxies = urllib.request.getproxies()
    host, port = url.host.rstrip("."), url.port or (443 if url.scheme == "https" else 80)
    kind = url.scheme if proxies.get(url.scheme) else "all"
    exempt = proxies.get("no", "").lower().replace(",", " ").split()
    if (
        not proxies.get(kind)
        or _is_this_machine(host)
        or any(_covers(entry, host, port) for entry in exempt)
        or urllib.request.proxy_bypass(host)  # It knows the system's settings on macOS.
    ):
        return None
    # The value is never shown, as it may hold a password.
    bypass = f"add {host} to no_proxy"
    try:
        proxy = httpx.Proxy(proxies[kind] if "://" in proxies[kind] else f"http://{proxies[kind]}")
    except (ValueError, httpx.InvalidURL):
        raise LipgradError(
            f"{kind}_proxy is not an http://, https:// or socks5:// URL: correct it, or {bypass}"
        ) from None
    if proxy.url.scheme.startswith("socks") and not find_spec("socksio"):
        raise LipgradError(
            f"{kind}_proxy names a SOCKS proxy: pip install 'httpx[socks]', or {bypass}"
        )
    return proxy


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return f".{host}".endswith(".localhost")
    return address.is_loopback or address.is_unspecified


def _covers(entry: str, host: str, port: int) -> bool:
    """An entry of no_proxy is *, a domain, an address or a network, perhaps with a port."""
    entry = entry.rpartition("://")[2].rstrip("/")
    if entry.count(":") == 1 or "]:" in entry:
        entry, _, only = entry.rpartition(":")
        if only != str(port):
            return False
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry.strip("[]"), strict=False)
    return entry == "*" or f".{host}".endswith(f".{entry.lstrip('*').strip('.')}")
