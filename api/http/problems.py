"""Errors as RFC 9457 problem bodies."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from sqlalchemy import exc
from starlette.exceptions import HTTPException

from recon.errors import InputError
from recon.schema import describe

from ..store.common import Conflict, Missing
from ..store.errors import Unavailable

MEDIA_TYPE = "application/problem+json"
_LATER = {"Retry-After": "5"}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    problems: list[str]
    job: str | None = Field(None, description="An upload that could not be read is kept as this job.")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def problem(
    status: int,
    detail: str,
    problems: Sequence[str] = (),
    headers: Mapping[str, str] | None = None,
    job: str | None = None,
) -> Response:
    body = Problem(
        title=HTTPStatus(status).phrase, status=status, detail=detail, problems=list(problems or [detail]), job=job
    )
    return Response(body.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    def bad_input(_: Request, error: InputError) -> Response:
        return problem(422, str(error), error.problems)

    @app.exception_handler(HTTPException)
    def refused(_: Request, error: HTTPException) -> Response:
        hint = " GET /openapi.json lists the routes." if error.detail in ("Not Found", "Method Not Allowed") else ""
        return problem(error.status_code, error.detail + "." * bool(hint) + hint, headers=error.headers)

    @app.exception_handler(RequestValidationError)
    def bad_parameter(_: Request, error: RequestValidationError) -> Response:
        problems = [describe(BaseModel, {**p, "loc": p["loc"][1:]}) for p in error.errors()[:20]]
        return problem(422, str(InputError(*problems)), problems)

    @app.exception_handler(Missing)
    @app.exception_handler(Conflict)
    def not_so(_: Request, error: Exception) -> Response:
        return problem(404 if isinstance(error, Missing) else 409, str(error))

    @app.exception_handler(Unavailable)
    def later(_: Request, error: Unavailable) -> Response:
        return problem(503, str(error), headers=_LATER)

    @app.exception_handler(exc.OperationalError)
    @app.exception_handler(exc.InternalError)  # as from a PostgreSQL that has become a standby
    @app.exception_handler(exc.TimeoutError)
    @app.exception_handler(OSError)
    def store_failed(_: Request, error: Exception) -> Response:
        logging.getLogger("recon").error("The store failed", exc_info=error)
        return problem(503, "The store is out of reach or out of room. See the service's log.", headers=_LATER)

    @app.exception_handler(Exception)
    def broken(_: Request, error: Exception) -> Response:
        return problem(500, f"recon failed with {type(error).__name__}. Please report it, with the service's log.")
