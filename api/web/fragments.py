"""Renders the pages' templates."""

from pathlib import Path
from typing import Any

from fastapi import Response
from fastapi.responses import HTMLResponse

from recon.report.blocks import environment

from ..store.jobs import UNFINISHED, Job

# Plotly styles its figures inline, and saves them by way of a blob.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
_HEADERS = {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


def page(template: str, **context: Any) -> Response:
    text = environment(Path(__file__).parent / "templates").get_template(template).render(context)
    return HTMLResponse(text.encode(errors="replace"), headers=_HEADERS)


def unfinished(job: Job, access: str) -> Response:
    """A job's progress, or why it has no results."""
    return page("job.html", job=job, waiting=job.status in UNFINISHED, access=access)
