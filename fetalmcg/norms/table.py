"""A cohort from a table with one row a session."""

from pathlib import Path

import numpy as np

from fetalmcg.errors import InputError
from fetalmcg.io.tables.table import key, read_table
from fetalmcg.norms.cohort import Observations
from fetalmcg.session.age import parse_age

AGE = "gestational_age"


def read_observations(path: Path, metric: str, by: str, cohort: str | None = None) -> Observations:
    """Rows with an empty metric are left out, and with `cohort` those of other cohorts."""
    table = read_table(path, lambda keys: "subject" in keys and len(keys) > 1, f"subject, {AGE} and {metric}")
    weeks = []
    for (line, _), cell in zip(table.rows, table.texts(AGE), strict=True):
        try:
            weeks.append(parse_age(cell))
        except ValueError as error:
            raise InputError(path, f"line {line}: {error}", "Correct the cell or delete the row.") from None
    x, y = (np.array(weeks) if key(name) == AGE else table.numbers(name, blanks=True)[:, 0] for name in (by, metric))
    rows, subjects = np.flatnonzero(np.isfinite(x + y)), table.texts("subject")
    if cohort:
        rows = rows[np.char.lower(np.array(table.texts("cohort"), str))[rows] == cohort.lower()]
    if table.find("method") and len(methods := {table.texts("method")[k].lower() for k in rows} - {""}) > 1:
        raise InputError(path, f"it mixes the methods {' and '.join(sorted(methods))}", "Keep the rows of one.")
    if nameless := [table.rows[k][0] for k in rows if not subjects[k]]:
        raise InputError(path, f"line {nameless[0]} has no subject", "Repeat the subject on each of her rows.")
    sources = [{"row": int(k) + 1} for k in rows]
    return Observations(x[rows], y[rows], np.array(weeks)[rows], [subjects[k] for k in rows], sources)
