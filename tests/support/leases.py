"""Watching leases and waiting asks from outside."""

from tests.support.waiting import until


def lease_states(study, trial=1):
    return [lease["state"] for lease in study.trials()[trial - 1]["leases"]]


def expired_lease(study):
    study.change(lease_seconds=0.05)
    [trial] = study.ask()
    until(lambda: study.status()["leased"] == 0, "the lease to expire")
    study.change(lease_seconds=60)
    return trial


def open_asks(server):
    text = server.admin.send("GET", "/metrics").text
    return float(text.split("\nlipgrad_open_asks ")[1].split()[0])
