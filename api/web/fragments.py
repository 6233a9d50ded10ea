"""Renders the pages' templates as replies."""

from pathlib import Path
from typing import Any

from fastapi import Response
from fastapi.responses import HTMLResponse

from recon.report.rendering import template_environment

from ..store.jobs import UNFINISHED, Job

_TEMPLATES = Path(__file__).parent / "templates"

# The pages load nothing from other sites. Plotly styles its figures inline, and saves them by way of a blob.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
_HEADERS = {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


def render_page(template: str, **context: Any) -> Response:
    """Render a template as a reply.

    Parameters
    ----------
    template : str
        The name of a file in `templates`.
    **context
        The values that the template uses.

    Returns
    -------
    Response
        The HTML, with headers that forbid caching it and loading anything from elsewhere.
    """
    html = template_environment(_TEMPLATES).get_template(template).render(context)
    return HTMLResponse(html.encode(errors="replace"), headers=_HEADERS)


def unfinished_job_page(job: Job, access: str) -> Response:
    """Return the page of a job without results, which shows its progress or why it failed."""
    return render_page("job.html", job=job, waiting=job.status in UNFINISHED, access=access)
