import json
import os
from typing import Any

import pandas as pd

from .._core import replacing

VERSION = 1


def write_json(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def to_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    table = table.reset_index()
    return table.astype(object).where(table.notna(), None).to_dict("records")
