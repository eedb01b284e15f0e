"""`lipgrad user …`, `token …` and `queue …`."""

from enum import StrEnum
from typing import Annotated, Any
from urllib.parse import quote

import typer

from lipgrad_cli.options import AsJson, Token, Url, connect, duration
from lipgrad_cli.output import note, print_items, print_json, print_table, say
from lipgrad_cli.studies import read_assignments

users = typer.Typer(help="Add users and set their shares (admins only).", no_args_is_help=True)
tokens = typer.Typer(help="Issue and revoke tokens.", no_args_is_help=True)
queues = typer.Typer(help="See queues, and share them between users.", no_args_is_help=True)

USER_KEYS = ("name", "weight", "max_active_studies", "max_leases", "disabled")
TOKEN_KEYS = (
    *("id", "user", "role", "label", "study", "queues"),
    *("expires_at", "revoked_at", "issued_by", "suspended_at"),
)
PAGE = 1000


class Role(StrEnum):
    user = "user"
    worker = "worker"
    viewer = "viewer"
    admin = "admin"


def _segment(name: str) -> str:
    """A name as one segment of a path. Even a dot is escaped, or ".." would be resolved."""
    return quote(name, safe="", errors="replace").replace(".", "%2E")


def _all(url: str | None, token: str | None, kind: str) -> list[dict[str, Any]]:
    return list(connect(url, token)._items(f"/v1/{kind}", limit=PAGE))


@users.command("create")
def create_user(
    name: str,
    weight: Annotated[float, typer.Option(help="The user's share of a pool.")] = 1,
    max_active_studies: Annotated[int | None, typer.Option()] = None,
    max_leases: Annotated[int | None, typer.Option(help="Over all the user's studies.")] = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Add a user. `lipgrad token create --user NAME` then lets them in."""
    caps = {"max_active_studies": max_active_studies, "max_leases": max_leases}
    body = {"name": name, "weight": weight, **caps}
    _print_user(connect(url, token).request("POST", "/v1/users", body), as_json)


@users.command("list")
def list_users(url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """List the users."""
    print_items(_all(url, token, "users"), USER_KEYS, as_json)


@users.command("set")
def set_user(
    name: str,
    settings: Annotated[list[str], typer.Argument(metavar="KEY=VALUE…")],
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Change a user's weight or caps, as in `weight=2 max_leases=null`, or `disabled=true`."""
    path = f"/v1/users/{_segment(name)}"
    _print_user(connect(url, token).request("PATCH", path, read_assignments(settings)), as_json)


def _print_user(user: dict[str, object], as_json: bool) -> None:
    if as_json:
        print_json(user)
    else:
        print_items([user], USER_KEYS, as_json=False)


@tokens.command("create")
def create_token(
    user: Annotated[str | None, typer.Option(help="[default: yourself]")] = None,
    role: Role = Role.user,
    study: Annotated[str | None, typer.Option(help="Limit it to this study.")] = None,
    queue: Annotated[list[str] | None, typer.Option(help="Limit it to these. Repeatable.")] = None,
    expires_in: Annotated[float | None, duration("Such as 30d. [default: never]")] = None,
    label: Annotated[str | None, typer.Option(help="To know it by in the list.")] = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Issue a token, and print it. It is never shown again."""
    body = {"user": user, "role": role, "study": study, "queues": queue or None, "label": label}
    issued = connect(url, token).request("POST", "/v1/tokens", body | {"expires_in": expires_in})
    if as_json:
        print_json(issued)
    else:
        note(f"Token {issued['id']}, {issued['role']} for {issued['user']}. It is shown only once:")
        say(issued["token"])


@tokens.command("list")
def list_tokens(url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """List your tokens; as an admin, everyone's."""
    print_items(_all(url, token, "tokens"), TOKEN_KEYS, as_json)


@tokens.command()
def revoke(
    token_id: Annotated[str, typer.Argument(metavar="ID")], url: Url = None, token: Token = None
) -> None:
    """Revoke a token and all that were issued with it, at once and on every server."""
    if token_id.startswith("lg_"):  # It must not end up in a URL.
        raise typer.BadParameter("give the token's id, from `lipgrad token list`", param_hint="ID")
    connect(url, token).request("DELETE", f"/v1/tokens/{_segment(token_id)}")
    say(f"Revoked {token_id}, and any tokens that were issued with it")


@queues.command("list")
def list_queues(url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """List the queues in use, with the workers that each user holds."""
    found = _all(url, token, "queues")
    if as_json:
        print_json(found)
        return
    rows = [
        [
            q["name"],
            q["provider"],
            q["members"],
            [f"{s['user']} {s['leased']}" for s in q["shares"]],
        ]
        for q in found
    ]
    print_table(rows, ["name", "provider", "members", "workers held"])


@queues.command()
def share(
    name: str,
    members: Annotated[list[str], typer.Argument(help="All who may submit to it.")],
    provider: Annotated[str | None, typer.Option(help="Whose workers. [default: yours]")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Let one user's workers serve these users' studies in a queue (admins only)."""
    body = {"members": members, "provider": provider}
    shared = connect(url, token).request("PUT", f"/v1/queues/{_segment(name)}", body)
    say(f"The workers of {shared['provider']} serve {', '.join(members)} in the queue {name}")
    _name_dropped(shared.get("dropped", []))


@queues.command()
def unshare(name: str, url: Url = None, token: Token = None) -> None:
    """Leave a queue's studies to their owners' own workers (admins only)."""
    before = [queue for queue in _all(url, token, "queues") if queue["name"] == name]
    connect(url, token).request("DELETE", f"/v1/queues/{_segment(name)}")
    say(f"The queue {name} is not shared")
    _name_dropped([user for q in before for user in q["members"] if user != q["provider"]])


def _name_dropped(users: list[str]) -> None:
    if users:
        say(f"Dropped {', '.join(users)}: only their own workers now serve their studies in it")
