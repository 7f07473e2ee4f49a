"""Tell the files that epilib wrote, in this release or an earlier one, from a user's own."""

import re
from pathlib import Path

from PIL import Image

from epilib.compendium.stamping import RECORD
from epilib.core.results import load

TITLE = b"A replication report by epilib</title>"
HEADERS = {  # how each table begins, by a pattern for its name
    "claims": "id,paper,where,quantity,",
    "conclusions": "id,paper,conclusion,verdict,",
    "trials": "id,test,criterion,",
    "slips": "rate,value,failures,",
    "values": "name,value,printed,status,",
    "numbers": "run,quantity,value",
    "figures": "file,sentence",
    "remarks": "text,shown",
    "readings": "reading,lowest u,",
    "audit": "problem,gradient_error,",
    "audit_equations": "equation,step_error,",
    "audit_terms": "equation,term,fault,",
    "stand_ins": "stand_in,worst_miss,",
    "icer_arithmetic": "strategy,against,printed_icer,",
    "icer(_table_3|_conjecture|_combinations)?": "strategy,cost,effect,incremental_cost,",
    "acceptability": "willingness,no control,",
}


def is_ours(path: Path) -> bool:
    """Whether epilib wrote this file. An empty one holds nobody's work."""
    try:
        return not path.stat().st_size or _has_our_mark(path)
    except (OSError, ValueError, SyntaxError):
        return False


def _has_our_mark(path: Path) -> bool:
    if path.suffix == ".nc":
        return "inputs" in load(path).attrs
    if path.suffix == ".png":
        with Image.open(path) as image:
            if RECORD in image.info:
                return True
            captions = path.with_name("figures.csv")  # 0.1.0 left no mark but this list
            is_listed = is_ours(captions) and f"\n{path.name},".encode() in captions.read_bytes()
            return is_listed and image.mode == "P" and round(image.info.get("dpi", [0])[0]) == 150
    content = path.read_bytes()
    if path.suffix == ".csv":
        first = content.decode("utf-8-sig", "replace")
        return any(re.fullmatch(k, path.stem) and first.startswith(v) for k, v in HEADERS.items())
    if path.suffix == ".ipynb":
        return b'"papermill"' in content and b"epilib.compendium" in content
    return path.suffix == ".html" and TITLE in content
