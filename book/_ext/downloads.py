"""Offer each chapter as an .ipynb, with the glued numbers written into its prose."""

import re
from pathlib import Path
from typing import Any

import nbformat

GLUED = re.compile(r"\{glue:text\}`(?:([^`:]+)\.md::)?(\w+):([^`]*)`")


def executed(app: Any, page: Path) -> Any:
    return nbformat.read(Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb", 4)


def glued(notebook: Any, name: str) -> float:
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    output = next(
        x for x in outputs if x.get("metadata", {}).get("scrapbook", {}).get("name") == name
    )
    return float(*output["data"].values())


def offer(app: Any, name: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    if "kernelspec" not in app.env.metadata.get(name, {}):
        return
    page = Path(name)
    notebook = executed(app, page)

    def value(match: re.Match[str]) -> str:
        source = executed(app, page.parent / match[1]) if match[1] else notebook
        return format(glued(source, match[2]), match[3])

    for cell in notebook.cells:
        cell.source = GLUED.sub(value, cell.source)
    notebook.cells = [x for x in notebook.cells if "remove-cell" not in x.metadata.get("tags", [])]
    target = Path(app.outdir, "_sources", f"{name}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    context["ipynb_source"] = f"{name}.ipynb"  # the theme makes the button


def setup(app: Any) -> dict[str, bool]:
    app.connect("html-page-context", offer)
    return {"parallel_read_safe": True}
