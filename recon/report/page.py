"""report.html: one file that needs nothing else."""

from pathlib import Path

import pandas as pd
import yaml

from ..history.account import tag_table
from ..results.text import rounded
from ..studies.outcome import Run

_MOST_ROWS = 200


def write_page(run: Run, path: Path) -> None:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = pages.get_template("report.html").render(
        run=run,
        findings=[block for block in (run.results._blocks() if len(run.results) else ()) if len(block)],
        spans=_spans(run),
        tags=_tags(run),
        settings=yaml.safe_dump(run.settings.model_dump(mode="json"), sort_keys=False, allow_unicode=True),
        most_rows=_MOST_ROWS,
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _spans(run: Run) -> pd.DataFrame:
    table, removed = run.spans.table, run.results.gross_errors.groupby("span")["name"].agg(", ".join)
    return pd.DataFrame(
        {
            "start": table["start"].dt.strftime("%Y-%m-%d %H:%M:%S"),
            "end": table["end"].dt.strftime("%Y-%m-%d %H:%M:%S"),
            "hours": table["hours"].round(2),
            "status": run.results.spans["status"].to_numpy(),
            "set aside": [removed.get(span, "") for span in table.index],
        }
    )


def _tags(run: Run) -> pd.DataFrame:
    table = tag_table(run.prepared, run.steadiness).drop(columns="cause")
    table["scatter"] = [rounded(scatter, scatter) for scatter in table["scatter"]]
    table["steady_share"] = ["-" if pd.isna(share) else f"{share:.0%}" for share in table["steady_share"]]
    return table.reset_index().rename(columns=lambda name: name.replace("_", " "))
