"""Offer each chapter as an .ipynb, with the glued numbers written into its prose."""

import json
import re
from pathlib import Path
from typing import Any

import nbformat
from sphinx.application import Sphinx

GLUED = re.compile(r"\{glue:text\}`(?:([^`:]+)\.md::)?(\w+):([^`]*)`")


def offer(app: Sphinx, name: str, template: str, context: dict[str, Any], doctree: object) -> None:
    if "kernelspec" not in app.env.metadata.get(name, {}):
        return
    page = Path(app.outdir).parent / "jupyter_execute" / name
    notebook = nbformat.read(f"{page}.ipynb", 4)

    def value(match: re.Match[str]) -> str:
        source = Path(f"{page.parent / (match[1] or page.name)}.glue.json")
        return format(float(*json.loads(source.read_text())[match[2]]["data"].values()), match[3])

    for cell in notebook.cells:
        cell.source = GLUED.sub(value, cell.source)
    notebook.cells = [x for x in notebook.cells if "remove-cell" not in x.metadata.get("tags", [])]
    target = Path(app.outdir, "_sources", f"{name}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    context["ipynb_source"] = f"{name}.ipynb"  # the theme makes the button


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", offer)
    return {"parallel_read_safe": True}
