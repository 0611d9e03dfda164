"""A site's earlier results, from a table as people keep it: one row for each fetus and visit."""

from collections import Counter
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from fetalmcg import limits
from fetalmcg.errors import InputError
from fetalmcg.io.tables.table import MISSING, key, parse_table
from fetalmcg.norms.quantities import METRICS, QUANTITIES
from fetalmcg.session import text
from fetalmcg.session.age import parse_age
from fetalmcg.session.manifest import Label, describe
from fetalmcg.settings import Method

_AGES = ("gestational_age", "gestational_age_weeks", "ga", "ga_weeks")
_WORDS = ("subject", "visit", "cohort", "fetus", "system", "method", "quality", "twin", "simulated")


class Row(BaseModel):
    model_config = ConfigDict(frozen=True)

    line: int
    subject: Label
    gestational_age: float
    method: Method
    values: dict[str, float]
    visit: Label | Literal[""] = ""
    cohort: Label | Literal[""] = ""
    system: Label | Literal[""] = ""
    fetus: Label = "A"
    quality: Literal["good", "moderate", "poor"] = "moderate"
    twin: bool = False
    simulated: bool = False


class Earlier(BaseModel):
    file: str
    metrics: list[str]
    ignored_columns: list[str]
    rows: list[Row]
    errors: list[str]  # each begins with its line


def read_earlier(content: bytes, file: str, method: str) -> Earlier:
    """`method` is the estimator of rows that name none."""
    table = parse_table(
        content, file, lambda keys: "subject" in keys and len(keys) > 1, "subject, gestational_age and the metrics"
    )
    metrics, age = [name for name in METRICS if table.find(name)], table.find(*_AGES) or _AGES[0]
    if not metrics:
        raise InputError(file, "no column is a known metric", f"Name them with their units: {', '.join(METRICS)}.")
    if len(table.rows) > limits.IMPORTED_ROWS:
        raise InputError(file, f"it has over {limits.IMPORTED_ROWS} rows", "Import it in parts.")
    cells = {name: table.texts(name) for name in (age, *metrics, *filter(table.find, _WORDS))}
    try:
        mark = text.decimal_mark(cell for name in metrics for cell in cells[name])
    except ValueError as error:
        raise InputError(file, str(error), "Use decimal points and no thousands separator.") from None
    rows, errors, seen = [], [], dict[tuple[Any, ...], int]()
    for k, (line, _) in enumerate(table.rows):
        try:
            row = _row(line, {name: column[k] for name, column in cells.items()}, age, metrics, mark, method)
            if (first := seen.setdefault((*_visit(row), row.fetus), line)) != line:
                raise ValueError(f"it repeats line {first}; tell twins apart in a column named fetus")
        except ValueError as error:
            errors.append(f"Line {line}: {describe(error) if isinstance(error, ValidationError) else error}")
        else:
            rows.append(row)
    together = Counter(map(_visit, rows))
    rows = [row.model_copy(update={"twin": row.twin or together[_visit(row)] > 1}) for row in rows]
    ignored = [column for column in table.columns if column and column not in map(key, cells)]
    return Earlier(file=file, metrics=metrics, ignored_columns=ignored, rows=rows, errors=errors)


def _row(line: int, cells: dict[str, str], age: str, metrics: list[str], mark: str, method: str) -> Row:
    values = {}
    for name in (name for name in metrics if cells[name].casefold() not in MISSING):
        try:
            values[name] = text.parse_number(cells[name], mark)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        low, high = QUANTITIES[name].possible
        if not low <= values[name] <= high:
            raise ValueError(
                f"{name} is {cells[name]}, outside {low:g} to {high:g} {QUANTITIES[name].unit}; check its unit"
            )
    words = {
        name: cells[name] if name in ("subject", "visit", "fetus", "system") else cells[name].lower()
        for name in _WORDS
        if cells.get(name)
    }
    return Row.model_validate(
        {"line": line, "method": method, "gestational_age": parse_age(cells[age]), "values": values} | words
    )


def _visit(row: Row) -> tuple[Any, ...]:
    return row.subject.lower(), row.visit, row.gestational_age
