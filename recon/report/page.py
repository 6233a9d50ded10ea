"""report.html: one file that needs nothing else."""

from pathlib import Path

from .blocks import STATIC, Section, environment, plotly_script


def write_page(name: str, sections: list[Section], path: Path) -> None:
    scripts = (script.read_text("utf-8") for script in (plotly_script(), STATIC / "blocks.js"))
    page = environment().get_template("report.html")
    with path.open("w", encoding="utf-8", errors="replace") as file:
        style = (STATIC / "recon.css").read_text("utf-8")
        file.writelines(page.generate(name=name, sections=sections, style=style, scripts=scripts))
