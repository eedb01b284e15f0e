"""Routes that add more trials than one request holds, still all or none."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import Path, Response

from lipgrad_service import json_codec
from lipgrad_service.api import replies, requests
from lipgrad_service.api.problems import Json
from lipgrad_service.api.routing import Call, router
from lipgrad_service.api.studies import seeds_of
from lipgrad_service.errors import Conflict, TooLarge
from lipgrad_service.queue import managing
from lipgrad_service.queue.turn import Turn
from lipgrad_service.storage import imports

routes = router("studies")

FULL_PARTS = 32  # An import may have the bytes of so many requests. It is written in one commit.

Key = Annotated[str, Path(pattern=r"^[\w-]{1,64}$", description="Chosen by the client.")]
Part = Annotated[int, Path(ge=0, lt=requests.MAX_PARTS, description="Counted from 0.")]


@routes.put("/v1/studies/{study_id}/imports/{key}/{part}", status_code=204)
async def put_part(
    call: Call, study_id: str, key: Key, part: Part, body: requests.GivenTrials
) -> Response:
    """Keep a part of an import, for an hour. It does not change the study."""
    record = (await call.study(study_id, "manage")).record
    most = FULL_PARTS * call.service.settings.max_request_bytes

    def text() -> str:
        return json_codec.exactly([trial.model_dump(exclude_none=True) for trial in body.trials])

    await call.compute(seeds_of, "trials", body.trials, call.service.settings)
    stored = await call.compute(text)
    if not await call.service.database.write(imports.put, record, key, part, stored, most):
        raise TooLarge(f"an import may have at most {most} bytes: split it into several")
    return Response(status_code=204)


@routes.post("/v1/studies/{study_id}/imports/{key}", response_model=replies.TrialIds)
async def finish_import(call: Call, study_id: str, key: Key, body: requests.Import) -> Response:
    """Add the trials of all parts, or none. No point is doubled."""
    record = (await call.study(study_id, "manage")).record
    texts = []
    for part in range(body.parts):
        if (text := await call.service.database.read(imports.get, record, key, part)) is None:
            raise Conflict(f"part {part} was not sent, or more than an hour ago", "parts")
        texts.append(text)

    def seeds() -> Iterator[managing.Seed]:
        count = 0
        for text in texts:
            trials = [requests.GivenTrial.model_construct(**t) for t in json_codec.loads(text)]
            yield from seeds_of("trials", trials, call.service.settings, first=count)
            count += len(trials)

    def rule(turn: Turn) -> list[int]:
        return managing.seed(turn, seeds())

    ids = await call.service.lanes.run(study_id, rule, is_long=True)
    return Json({"ids": ids})
