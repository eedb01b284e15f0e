"""The ASGI application and its OpenAPI document."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi_offline import FastAPIOffline
from pydantic import TypeAdapter
from starlette.exceptions import HTTPException

from lipgrad_service import dashboard
from lipgrad_service.api import (
    accounts,
    charts,
    imports,
    operations,
    problems,
    queues,
    results,
    signing_in,
    studies,
    work,
)
from lipgrad_service.service import Service

DESCRIPTION = """\
Create a study, then have any number of workers ask for trials and tell their results.
Send `Authorization: Bearer TOKEN`. Errors are RFC 9457 problem documents.
"""
_DOCS_FILES = "static-offline-docs"
_OPEN_PATHS = ("/healthz", "/readyz")


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="lipgrad",
        version=version("lipgrad"),
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        static_url=f"/{_DOCS_FILES}",
        generate_unique_id_function=lambda route: route.name,
        lifespan=lambda _: service.running(),
        exception_handlers={HTTPException: _no_such_route},
        redirect_slashes=False,
    )
    app.state.service = service
    # The busiest routes come first, since they are matched in order.
    for module in (work, studies, results, charts, imports, accounts, queues, operations):
        app.include_router(module.routes)
    app.include_router(work.pool_routes)
    app.include_router(signing_in.routes)
    app.include_router(signing_in.code_routes)
    app.include_router(operations.open_routes)
    dashboard.add_to(app)
    _add_docs(app)
    describe = app.openapi
    app.openapi = lambda: _with_tokens_and_problems(describe())  # type: ignore[method-assign]
    return app


def _add_docs(app: FastAPI) -> None:
    """All its addresses are relative, so it works under any prefix that a proxy adds."""

    @app.get("/docs", include_in_schema=False)
    async def page() -> Response:
        return get_swagger_ui_html(
            title="lipgrad API",
            openapi_url="docs.json",
            swagger_js_url=f"{_DOCS_FILES}/swagger-ui-bundle.js",
            swagger_css_url=f"{_DOCS_FILES}/swagger-ui.css",
            swagger_favicon_url="assets/icon.svg",
            swagger_ui_parameters={"validatorUrl": None},
        )

    @app.get("/docs.json", include_in_schema=False)
    async def document() -> Response:
        return problems.Json(app.openapi() | {"servers": [{"url": "."}]})


async def _no_such_route(request: Request, error: HTTPException) -> Response:
    detail = f"{error.detail}: the routes are described at /docs"
    return problems.problem(error.status_code, detail, headers=error.headers)


def _with_tokens_and_problems(document: dict[str, Any]) -> dict[str, Any]:
    """Describe what the route class does, which FastAPI cannot see."""
    components = document["components"]
    problem = TypeAdapter(problems.Problem).json_schema(ref_template="#/components/schemas/{model}")
    components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    content = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path, methods in document["paths"].items():
        for operation in methods.values():
            responses = operation["responses"]
            responses.pop("422", None)
            responses["503"] = {"description": "The database is away: repeat", "content": content}
            if path not in _OPEN_PATHS:
                operation["security"] = [{"token": []}]
                responses["4XX"] = {"description": "Refused: nothing changed", "content": content}
    return document
