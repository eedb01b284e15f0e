"""`lipgrad demo`."""

import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Annotated

import typer

from lipgrad_cli.options import connect, users_fault
from lipgrad_cli.output import print_table, say
from lipgrad_client.errors import LipgradError

WORKERS = 3
TRIALS = 600
THICKEST = 250  # nm


def demo(
    keep: Annotated[
        bool, typer.Option("--keep", help="Leave the server running, to explore the dashboard.")
    ] = False,
) -> None:
    """Design an anti-reflection coating with a real server and three workers."""
    from lipgrad_service import server, tokens
    from lipgrad_service.errors import SetupError
    from lipgrad_service.settings import Settings

    token, outcome = tokens.new_token(), Future[None]()

    def conduct(folder: Path, url: str) -> None:
        try:
            _design(folder, url, token)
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


def _design(folder: Path, url: str, token: str) -> None:
    import numpy as np

    from lipgrad_cli import coating, study_view

    bare = coating.reflectance(np.zeros(len(coating.LAYERS)))[0]
    say(f"Bare glass reflects {bare:.2f}% of visible light. Which four layers reflect least?")
    say(f"A server at {url} hands {TRIALS} trials to {WORKERS} worker processes")
    client = connect(url, token)
    parameters = [{"name": name, "low": 0, "high": THICKEST} for name in coating.LAYERS]
    study = client.create_study("coating", parameters, TRIALS)
    environment = os.environ | {"LIPGRAD_TOKEN": token, "LIPGRAD_SPOOL": str(folder / "spool")}
    command = [sys.executable, "-P", "-m", "lipgrad_cli", "work", study.id, "--url", url]
    command += ["--function", f"{coating.__name__}:reflectance", "--max-idle", "10"]
    with (folder / "workers.log").open("w+") as log:
        workers = [
            subprocess.Popen(command, env=environment, cwd=folder, stdout=log, stderr=log)
            for _ in range(WORKERS)
        ]
        study_view.follow(client, study.id, 0.2, lambda: any(w.poll() is None for w in workers))
        if any(worker.wait() for worker in workers) or study.status().state != "finished":
            log.seek(0)
            raise LipgradError(f"a worker of the demo stopped: {log.read()[-500:]}")
    say("The best designs, with thicknesses in nm from the air inwards:")
    rows = [[f"{m.f:.4f}%", *(f"{nm:.1f}" for nm in m.x), m.id] for m in study.minima(4)]
    print_table(rows, ["reflectance", *coating.LAYERS, "trial"])
