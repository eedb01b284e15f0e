"""Queues, fair share and caps."""

import random
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from heapq import heappop, heappush

import pytest

from lipgrad_service.queue import fair_share, leasing
from lipgrad_service.queue.study import Study
from lipgrad_service.queue.turn import Turn
from lipgrad_service.records import ADMIN, StudyRecord
from lipgrad_service.storage.journal import Head
from lipgrad_service.storage.studies import Claim
from tests.support.leases import open_asks
from tests.support.objectives import ripples
from tests.support.processes import SQUARE, result
from tests.support.waiting import until


class Pool:
    def __init__(self, server, *users):
        self.queue, provider = uuid.uuid4().hex, server.admin.new_user()
        body = {"members": [user.user for user in users], "provider": provider.user}
        server.admin.call("PUT", f"/v1/queues/{self.queue}", body)
        self.worker, self.provider = provider.issue("worker", queues=[self.queue]), provider

    def ask(self, count=1, **body):
        return self.worker.post("/v1/ask", {"queues": [self.queue], "count": count, **body})[
            "trials"
        ]


def test_a_users_workers_serve_that_users_studies_in_the_named_queues(api):
    cfd, fem = api.study(queue="cfd", max_trials=2), api.study(queue="fem", max_trials=3)
    worker = api.issue("worker")
    for queues, expected in ((["cfd"], [cfd.id] * 2), (None, [fem.id] * 3)):
        trials = worker.post("/v1/ask", {"queues": queues, "count": 9})["trials"]
        assert [trial["study"] for trial in trials] == expected


def test_only_members_submit_to_a_shared_queue_and_its_provider_reads_nothing(server, api):
    pool = Pool(server, api)
    study = api.study(queue=pool.queue)
    body = {"name": "x", "parameters": SQUARE, "max_trials": 5, "queue": pool.queue}
    assert (
        "may not submit" in server.admin.new_user().post("/v1/studies", body, status=403)["detail"]
    )
    [trial] = pool.ask()
    pool.provider.call("GET", study.path, status=404)
    [queue] = api.get("/v1/queues")["items"]
    assert queue["shares"] == [{"user": api.user, "weight": 1, "studies": 1, "leased": 1}]
    server.admin.call("DELETE", f"/v1/queues/{pool.queue}")
    assert pool.ask() == []
    assert pool.worker.on(trial, "tell", {"f": 1})["status"] == "accepted"


def test_neither_ten_studies_nor_slow_evaluations_win_more_workers(server):
    """Twelve workers over HTTP, with evaluations that take simulated time."""
    plain, many, slow = users = [server.admin.new_user() for _ in range(3)]
    pool, draw = Pool(server, *users), random.Random(1)
    owners = {
        user.study(queue=pool.queue, max_trials=999).id: user
        for user in [plain, slow, *[many] * 10]
    }
    held, running, now, results = Counter(), [], 0.0, []
    while now < 40:
        for trial in pool.ask(12 - len(running), results=results):
            seconds = draw.lognormvariate(0, 0.5) * (10 if owners[trial["study"]] is slow else 1)
            held[owners[trial["study"]]] += min(seconds, 40 - now)
            heappush(running, (now + seconds, trial["lease"], trial))
        now, lease, trial = heappop(running)
        results = [{"lease": lease, **result(ripples, trial)}]
    assert [held[user] / (12 * 40) for user in users] == pytest.approx([1 / 3] * 3, rel=0.1)


@pytest.mark.parametrize("workers", [1, 2, 4, 8, 16])
def test_workers_that_do_not_divide_by_three_are_shared_over_time(workers):
    """The allotment itself, with its clock simulated too."""
    draw, owners = random.Random(workers), [0, 1, *[2] * 10]
    claims = [
        Claim(str(n), "q", o, "", 1.0, 1, "running", 0, 99, 0.0, 0.0, None)
        for n, o in enumerate(owners)
    ]
    held, running, now = Counter(), [], 0.0
    while now < 1500:
        for study, count in fair_share.allot(claims, workers - len(running)).items():
            n = int(study)
            claims[n] = claims[n]._replace(leased=claims[n].leased + count)
            for _ in range(count):
                heappush(running, (now + draw.lognormvariate(0, 0.5) * (10 if n == 1 else 1), n))
        later, n = heappop(running)
        for i, claim in enumerate(claims):
            held[claim.owner_id] += claim.leased * (later - now)
            usage = fair_share.usage_after(claim.usage, claim.leased, later - now)
            claims[i] = claim._replace(usage=usage, leased=claim.leased - (i == n))
        now = later
    assert [share / (workers * now) for share in held.values()] == pytest.approx(
        [1 / 3] * 3, rel=0.1
    )


def test_weights_divide_between_users_and_priorities_between_their_studies(server):
    heavy, light = server.admin.new_user(weight=3), server.admin.new_user()
    pool = Pool(server, heavy, light)
    studies = [
        user.study(queue=pool.queue, priority=p)
        for user, p in [(heavy, 2), (heavy, 1), (light, 50)]
    ]
    for _ in range(12):
        pool.ask()
    assert [study.status()["leased"] for study in studies] == [6, 3, 3]


def test_an_admin_can_cap_a_users_studies_and_leases(server):
    user = server.admin.new_user(max_active_studies=2, max_leases=3)
    first, second = user.study(), user.study()
    body = {"name": "third", "parameters": SQUARE, "max_trials": 5}
    assert "2 unfinished studies" in user.post("/v1/studies", body, status=403)["detail"]
    assert (len(first.ask(2)), len(second.ask(5)), user.post("/v1/ask")["trials"]) == (2, 1, [])
    server.admin.call("PATCH", f"/v1/users/{user.user}", {"max_leases": None})
    assert len(second.ask(5)) == 5


def test_a_broken_worker_uses_up_nobodys_trials(server, api):
    pool = Pool(server, api)
    study = api.study(queue=pool.queue, max_trials=20)
    for _ in range(100):
        for trial in pool.ask(worker="broken"):
            pool.worker.on(trial, "fail", {"error": "no such library", "retry": False})
    while trials := pool.ask(worker="sound"):
        pool.worker.on(trials[0], "tell", result(ripples, trials[0]))
    assert study.status()["counts"] == {"completed": 20, "failed": 0, "pending": 0}


def test_a_waiting_worker_that_cannot_have_a_trial_holds_up_nobody_behind_it(server, api):
    pool = Pool(server, api)
    study = api.study(queue=pool.queue, max_trials=3)
    for trial in pool.ask(3, worker="broken"):
        pool.worker.on(trial, "fail")
    trial, *_ = study.ask(3)
    with ThreadPoolExecutor() as threads:
        polls = []
        for name in ("broken", "second", "third"):
            polls.append(threads.submit(pool.ask, worker=name, wait=60))
            until(lambda: open_asks(server) == len(polls))
        api.on(trial, "release")
        next(as_completed(polls[1:]))
        assert not polls[0].done()
        study.change(max_trials=5)
        assert sorted(poll.result()[0]["id"] for poll in polls) == [1, 4, 5]


def test_a_point_that_fails_on_sound_workers_of_a_pool_is_given_up(server, api):
    pool = Pool(server, api)
    study = api.study(queue=pool.queue, max_trials=20)
    while trials := pool.ask(worker="sound"):
        [trial] = trials
        pool.worker.on(
            trial, *(("fail", {}) if trial["id"] == 3 else ("tell", result(ripples, trial)))
        )
    assert study.status()["counts"] == {"completed": 19, "failed": 1, "pending": 0}


def test_a_pools_worker_follows_the_usual_rules_until_it_is_suspect(server, api):
    pool = Pool(server, api)
    study = api.study(queue=pool.queue, max_attempts=2)
    seen = []
    for retry in (True, True, False):
        [trial] = pool.ask()
        seen.append(trial["id"])
        pool.worker.on(trial, "fail", {"retry": retry})
    assert (seen, study.status()["counts"]["failed"]) == ([1, 1, 2], 2)
    pool.worker.on(pool.ask()[0], "fail", {"error": "no licence\nat line 7"})
    status = study.status()
    assert status["counts"] == {"completed": 0, "failed": 0, "pending": 3}
    assert status["warnings"][0].endswith("every attempt so far: no licence")
    assert pool.ask() == []


@pytest.mark.parametrize("names", [1, 4, 10**6])
def test_a_study_that_crashes_in_half_its_box_ends_soon_in_a_pool(names):
    """The queue's own rules, on a simulated clock."""
    definition = {"method": "hybrid", "direction": "minimize", "corner": "low"}
    definition |= {"parameters": SQUARE, "constraints": [], "linear": []}
    settings = dict.fromkeys(("target", "patience", "lipschitz", "gap", "max_leases"))
    settings |= {"max_trials": 200, "lease_seconds": 60, "max_attempts": 3, "priority": 1}
    study = Study(StudyRecord(1, "", 2, "", "", definition, "", 0, updated_at=0, **settings))
    for second in range(1500):
        turn = Turn(study, Head(0, second, 1, None), None)
        for lease in leasing.offer(
            turn, leasing.Asker(ADMIN, f"w{second % names}", None), 1
        ).leases:
            if (x := study.solver.record(lease.trial).x)[0] > 0.5:
                leasing.fail(turn, lease, "crashed", retry=True)
            else:
                f, gradient = ripples(x)
                leasing.tell(turn, lease, {"f": f, "gradient": gradient})
    assert study.solver.stop_reason == "max_trials"
