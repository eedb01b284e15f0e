"""`lipgrad dashboard`."""

import webbrowser
from typing import TYPE_CHECKING, Annotated

import typer

from lipgrad_cli.options import Token, Url, connect
from lipgrad_cli.output import note, roughly, say
from lipgrad_client.errors import ApiError, LipgradError

if TYPE_CHECKING:
    from lipgrad_client import Client


def dashboard(
    study: Annotated[
        str | None, typer.Argument(metavar="[STUDY]", help="Its name or id. [default: all]")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the link, or only print it.")] = True,
    url: Url = None,
    token: Token = None,
) -> None:
    """Open the dashboard, signed in."""
    client = connect(url, token)
    study_id = client.study(study).id if study else None
    try:
        link, seconds = sign_in_link(client, study_id)
    except ApiError as error:
        if error.status != 403:
            raise
        raise LipgradError(
            f"this token may not make a link: open {client.url}/ and paste a token that may read"
        ) from None
    note(f"This link signs in once, within {roughly(seconds)}:")
    say(link)
    if browser:
        webbrowser.open(link)


def sign_in_link(client: "Client", study_id: str | None) -> tuple[str, float]:
    """And the seconds for which it works. No server or proxy is sent a URL's fragment."""
    issued = client.request("POST", "/v1/sign-in-codes")
    page = f"studies/{study_id}" if study_id else ""
    return f"{client.url}/#/{page}?code={issued['code']}", issued["expires_in"]
