"""`lipgrad demo`."""

import os
import signal
import subprocess
import sys
import tempfile
import webbrowser
from concurrent.futures import Future
from datetime import datetime
from functools import partial
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated

import typer

from lipgrad_cli import study_view
from lipgrad_cli.dashboard import sign_in_link
from lipgrad_cli.options import connect, users_fault
from lipgrad_cli.output import print_table, say
from lipgrad_client.errors import LipgradError

if TYPE_CHECKING:
    from lipgrad_client import Study

WORKERS = 3
TRIALS = 600  # The order of results steers the search. Most need under 200, and a rare one 500.
SECONDS = 0.04  # That a trial is made to take.
CLOSE = 1.01  # A design within this factor of the best one is as good.


def demo(
    keep: Annotated[
        bool, typer.Option("--keep", help="Leave the server running, to explore the dashboard.")
    ] = False,
) -> None:
    """Design an anti-reflection coating under constraints, with a real server and workers."""
    from lipgrad_service import server, tokens
    from lipgrad_service.errors import SetupError
    from lipgrad_service.settings import Settings

    token, outcome = tokens.new_token(), Future[None]()

    def conduct(folder: Path, url: str) -> None:
        try:
            _design(folder, url, token, opens_page=keep and sys.stdout.isatty())
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)
            if keep:
                say(f"Open {url} and sign in with {token}")
                say("Ctrl-C ends the demo and deletes its database")
                return
        signal.raise_signal(signal.SIGTERM)

    def start(folder: Path, url: str) -> None:
        Thread(target=conduct, args=(folder, url), daemon=True).start()

    # The server has this thread, so it cannot outlive the demo. It ignores the user's settings.
    with tempfile.TemporaryDirectory(prefix="lipgrad-demo-") as folder, users_fault(SetupError):
        settings = Settings.model_construct(db=f"{folder}/demo.db", port=0, log_level="warning")
        server.serve(settings, token, partial(start, Path(folder)))
    if not outcome.done():
        raise typer.Abort
    outcome.result()


def _design(folder: Path, url: str, token: str, *, opens_page: bool) -> None:
    """A team of workers runs the study, while a lone one gets as far as it can with a copy."""
    from lipgrad_cli import coating

    for line in coating.TASK:
        say(line)
    say(f"A server at {url} hands {TRIALS} trials of {SECONDS} s each to {WORKERS} workers.")
    say("For comparison, one more worker takes on the same study alone.")
    client = connect(url, token)
    team, alone = (
        client.create_study(name, max_trials=TRIALS, context={"seconds": SECONDS}, **coating.STUDY)
        for name in ("coating", "coating with one worker")
    )
    if opens_page:  # Some browsers do not return until they are closed.
        link, _ = sign_in_link(client, team.id)
        Thread(target=webbrowser.open, args=[link], daemon=True).start()
    environment = os.environ | {"LIPGRAD_TOKEN": token, "LIPGRAD_SPOOL": str(folder / "spool")}
    command = [sys.executable, "-P", "-m", "lipgrad_cli", "work", "--url", url]
    command += ["--function", f"{coating.__name__}:window", "--max-idle", "10"]
    with (folder / "workers.log").open("w+") as log:
        start = partial(subprocess.Popen, env=environment, cwd=folder, stdout=log, stderr=log)
        lone = start([*command, alone.id, "--name", "alone"])
        workers = [start([*command, team.id, "--name", f"worker {n + 1}"]) for n in range(WORKERS)]
        study_view.follow(client, team.id, 0.2, lambda: any(w.poll() is None for w in workers))
        alone.pause()
        lone.terminate()
        lone.wait()
        if any(worker.wait() for worker in workers) or team.status().state != "finished":
            log.seek(0)
            raise LipgradError(f"a worker of the demo stopped: {log.read()[-500:]}")
    best = client.request("GET", f"/v1/studies/{team.id}")["best"]
    _print_designs(team, best, coating.LAYERS)
    say("")
    rows = [[n, *_pace(s, CLOSE * best["f"])] for n, s in ((WORKERS, team), (1, alone))]
    print_table(rows, ["workers", "trials", "reflectance", "near the best design after"])


def _print_designs(study: "Study", best: study_view.Described, layers: list[str]) -> None:
    say("")
    say("The best designs, with thicknesses in nm from the air inwards:")
    rivals = [m for m in study.minima(3) if m.f is not None and m.f > CLOSE * best["f"]]
    designs = [(best["f"], best["constraints"], best["x"])]
    designs += [(m.f, m.constraints, m.x) for m in rivals]
    rows = [
        [f"{f:.4f}%", f"{limited['laser']:.3f}%", *(f"{nm:.1f}" for nm in (sum(x), *x))]
        for f, limited, x in designs
    ]
    print_table(rows, ["reflectance", "laser", "total", *layers])
    offers = {"laser": ("0.11% of the laser", 0.01), "linear[0]": ("361 nm", 1)}
    for limit in best["active"]:
        if limit["name"] in offers:
            offer, step = offers[limit["name"]]
            relaxed = best["f"] - step * limit["multiplier"]
            say(f"Allowing {offer} would bring the best to about {relaxed:.4f}%.")


def _pace(study: "Study", target: float) -> list[object]:
    """Its trials, its best value, and the time from its first trial until it met the target."""
    trials = list(study.trials("completed"))
    feasible = [(t.f, t.finished_at) for t in trials if t.feasible and t.f and t.finished_at]
    waited = "not yet"
    if arrivals := [datetime.fromisoformat(at) for f, at in feasible if f <= target]:
        began = min(datetime.fromisoformat(t.started_at) for t in trials if t.started_at)
        waited = f"{(min(arrivals) - began).total_seconds():.1f} s"
    return [len(trials), f"{min(feasible)[0]:.4f}%" if feasible else "none feasible", waited]
