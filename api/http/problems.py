"""Turns errors into replies, each with an RFC 9457 problem body."""

import logging
from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from sqlalchemy import exc
from starlette.exceptions import HTTPException

from recon.errors import InputError
from recon.schema import describe_problem

from ..schemas import MAX_REQUEST_PROBLEMS
from ..store.errors import Conflict, NotFound, Unavailable

_MEDIA_TYPE = "application/problem+json"
_RETRY_HEADERS = {"Retry-After": "5"}  # seconds

_log = logging.getLogger("recon")


class Problem(BaseModel):
    """Why a request was refused or failed, as RFC 9457 lays it out."""

    type: str = "about:blank"
    title: str = Field(description="The name of the status code.")
    status: int
    detail: str = Field(description="What is wrong, where, and what to do about it.")
    problems: list[str] = Field(description="Each mistake by itself.")
    job: str | None = Field(None, description="An upload that could not be read is kept as this job.")


def problem_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the `responses` that tell OpenAPI that a route may give a problem body with each of these status codes."""
    content = {_MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def problem_reply(
    status: int,
    detail: str,
    problems: Sequence[str] = (),
    headers: Mapping[str, str] | None = None,
    job: str | None = None,
) -> Response:
    """Make a reply with a problem body.

    Parameters
    ----------
    status : int
        The status code.
    detail : str
        The whole message.
    problems : sequence of str, optional
        Each mistake by itself. By default `detail` is the only one.
    headers : mapping of str to str, optional
        More headers for the reply.
    job : str, optional
        The id of the job that keeps an upload which could not be read.

    Returns
    -------
    Response
        The reply.
    """
    body = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail,
        problems=list(problems or [detail]),
        job=job,
    )
    return Response(body.model_dump_json(exclude_none=True), status, headers, _MEDIA_TYPE)


def add_error_handlers(app: FastAPI) -> None:
    """Have an application answer every error with a problem body."""
    for error_type, handler in _HANDLERS.items():
        app.add_exception_handler(error_type, handler)


def _on_input_error(_: Request, error: InputError) -> Response:
    return problem_reply(422, str(error), error.problems)


def _on_http_error(_: Request, error: HTTPException) -> Response:
    detail = error.detail
    if detail in ("Not Found", "Method Not Allowed"):  # the router's own words, when no route matches
        detail += ". GET /openapi.json lists the routes."
    return problem_reply(error.status_code, detail, headers=error.headers)


def _on_invalid_parameter(_: Request, error: RequestValidationError) -> Response:
    """Put what FastAPI found wrong with a query, a path or a header in the library's words."""
    problems = []
    for problem in error.errors()[:MAX_REQUEST_PROBLEMS]:
        place = problem["loc"][1:]  # the first part only says "query", "path" or "header"
        problems.append(describe_problem(BaseModel, {**problem, "loc": place}))
    return problem_reply(422, str(InputError(*problems)), problems)


def _on_not_found(_: Request, error: NotFound) -> Response:
    return problem_reply(404, str(error))


def _on_conflict(_: Request, error: Conflict) -> Response:
    return problem_reply(409, str(error))


def _on_unavailable(_: Request, error: Unavailable) -> Response:
    return problem_reply(503, str(error), headers=_RETRY_HEADERS)


def _on_store_failure(_: Request, error: Exception) -> Response:
    """Log a failure of the database or the disk. Its message may name hosts and paths, so it is not passed on."""
    _log.error("The store failed", exc_info=error)
    return problem_reply(
        503, "The store is out of reach or out of room. See the service's log.", headers=_RETRY_HEADERS
    )


def _on_unexpected_error(_: Request, error: Exception) -> Response:
    """Answer for a bug. Starlette raises the error again afterwards, and the server then logs it."""
    return problem_reply(500, f"recon failed with {type(error).__name__}. Please report it, with the service's log.")


# An error goes to the handler of its own class, or else to that of its nearest base class.
_HANDLERS: dict[type[Exception], Callable[[Request, Any], Response]] = {
    InputError: _on_input_error,
    HTTPException: _on_http_error,
    RequestValidationError: _on_invalid_parameter,
    NotFound: _on_not_found,
    Conflict: _on_conflict,
    Unavailable: _on_unavailable,
    exc.OperationalError: _on_store_failure,
    exc.InternalError: _on_store_failure,  # as from a PostgreSQL that has become a standby
    exc.TimeoutError: _on_store_failure,
    OSError: _on_store_failure,
    Exception: _on_unexpected_error,
}
