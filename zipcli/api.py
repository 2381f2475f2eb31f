"""The Python interface: `fit`, `load`, and the result that both return."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from zipcli.data.read import load_table
from zipcli.inference.analysis import Analysis
from zipcli.messages import NOTE, ZipfitError, listed
from zipcli.procedure.outputs import Outputs
from zipcli.procedure.pickling import pickled, unpickled
from zipcli.procedure.predict import PREDICTION_REPORTS, new_rows, prediction_settings
from zipcli.procedure.run import analyse, deliver
from zipcli.procedure.saved import SavedModel
from zipcli.reports.catalogue import OF_ROWS, build_document, build_report
from zipcli.reports.formats import html, text
from zipcli.reports.table import Document, Report
from zipcli.settings.kinds import FILE, choice, several
from zipcli.settings.options import REPORTS
from zipcli.settings.template import settings_from
from zipcli.system.files import check_targets, text_writer, write_files

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]


class _ArrowExporter(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def fit(
    data: "pd.DataFrame | _ArrowExporter | StrPath | None" = None,
    *,
    template: StrPath | None = None,
    **settings: Any,
) -> "Fit":
    """Fit a model to a pandas or polars DataFrame, an Arrow table or a file.

    The keywords are the flags of `zipfit run`, with underscores: `y="Articles"`,
    `xz=["Female", "MentorArts"]`, `family="negbin"`. They override the template. Those that name
    files, such as `output` and `plots`, write them. Bad input raises ZipfitError.
    """
    frame, source = _frame_or_path(data)
    template = FILE.read(template, "template") if template is not None else None
    chosen = settings_from(template, settings | (source if data is not None else {}))
    outputs = Outputs.checked(chosen, [template and str(template)])
    analysis = analyse(chosen, frame)
    if chosen.writes_files:
        deliver(analysis, outputs)
    return Fit(analysis, frame.index if hasattr(frame, "iloc") else None)


def load(path: StrPath) -> "Fit":
    """Open a saved model. It predicts as the fit did, and keeps the reports that need no rows."""
    return Fit(SavedModel.read(_path(path)))


class Fit:
    """A fitted model. Get one from `zipcli.fit` or `zipcli.load`."""

    __module__ = "zipcli"

    def __init__(self, source: Analysis | SavedModel, _index: Any = None) -> None:
        self._source = source
        self._index = _index

    @np.errstate(all="ignore")
    def __getstate__(self) -> dict[str, Any]:
        source = self._source
        if isinstance(source, Analysis) and source.settings.scheduler:
            source = SavedModel.of(source)  # its rows are on the cluster
        return {"source": pickled(source), "index": self._index}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._source, self._index = unpickled(state["source"]), state["index"]

    @property
    def status(self) -> str:
        """`converged`, `boundary` or `not_converged`."""
        return self._source.status

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Each has a `code` and a `message`, as in the JSON report."""
        with np.errstate(all="ignore"):
            return [notice.as_dict() for notice in self._source.notices if notice.code != NOTE]

    @property
    def log_likelihood(self) -> float:
        if isinstance(self._source, Analysis):
            return self._source.estimate.log_likelihood
        return float(self._source.reports["summary"][0]["log_likelihood"])

    @np.errstate(all="ignore")
    def report(self, name: str, *, keep_index: bool = False) -> "pd.DataFrame":
        """One report, with the keys of the JSON report as its columns.

        Any cautions on its numbers are in `result.attrs["notes"]`.

        With `keep_index`, a row-by-row report has the index of the DataFrame that was fitted, so
        that its columns can be assigned to that frame. A file's rows are counted from 0.
        """
        import pandas as pd

        source, name = self._source, choice(*REPORTS).read(name, "report")
        if keep_index and name not in OF_ROWS:
            raise ZipfitError(
                f"keep_index is for the {listed(OF_ROWS)} reports, whose rows are the data's. "
                "Remove it."
            )
        if isinstance(source, Analysis):
            report = build_report(source, name)
            result = _frame(report)
            result.attrs["notes"] = report.cautions
            if keep_index:
                places = result["row"].to_numpy() - 1
                result.index = pd.Index(places) if self._index is None else self._index.take(places)
            return result
        if name not in source.reports:
            raise ZipfitError(
                f"A saved model holds no data rows, so it has only the {listed(source.reports)} "
                "reports. Use predict() for new rows, or fit the data again."
            )
        rows = source.reports[name]
        keys = rows[0] if rows else ()
        return pd.DataFrame({key: _column([row[key] for row in rows]) for key in keys})

    @np.errstate(all="ignore")
    def predict(
        self,
        new_rows: "pd.DataFrame | _ArrowExporter | StrPath",
        *,
        given: str | None = None,
        exposure_value: float | None = None,
        report: str | Sequence[str] = PREDICTION_REPORTS,
    ) -> "pd.DataFrame":
        """The predicted, intervals and incidence reports side by side, a row for each new row.

        A row that cannot be predicted is NaN, and `result.attrs["warnings"]` says why. With random
        effects, `given` is `groups`, `population` or `typical`, as for --given.
        `exposure_value` also stands in for a missing exposure column. `report` chooses other
        row-by-row reports, such as `probabilities`.
        """
        names = several(*PREDICTION_REPORTS, "probabilities").read(report, "report")
        asked = {"given": given, "exposure_value": exposure_value, "report": names}
        return _predict(
            self._source, new_rows, {k: v for k, v in asked.items() if v not in (None, ())}
        )

    @np.errstate(all="ignore")
    def save(self, path: StrPath) -> None:
        """Write the model as JSON, for `zipcli.load` and `zipfit predict`."""
        source, target = self._source, _path(path)
        check_targets({"The model": target}, map(Path, filter(None, [source.settings.data])))
        saved = SavedModel.of(source) if isinstance(source, Analysis) else source
        write_files({target: text_writer(saved.to_text())})

    @np.errstate(all="ignore")
    def _document(self) -> Document | None:
        source = self._source
        return (
            build_document(source, ["summary", "coefficients"])
            if isinstance(source, Analysis)
            else None
        )

    def __repr__(self) -> str:
        if document := self._document():
            return text.render(document, saved=False).rstrip()
        (summary,) = self.report("summary").itertuples()
        return f"<Saved {summary.model} regression of {summary.y}: {self.status}>"

    def _repr_html_(self) -> str | None:
        document = self._document()
        return html.fragment(document) if document else None


def _path(path: StrPath) -> Path:
    return Path(FILE.read(path, "The path") or ".")


def _frame_or_path(data: Any) -> tuple[Any, dict[str, Any]]:
    is_path = isinstance(data, str | os.PathLike)
    return (None, {"data": data}) if is_path else (data, {"data": None})


def _predict(source: Analysis | SavedModel, data: Any, asked: dict[str, Any]) -> "pd.DataFrame":
    frame, where = _frame_or_path(data)
    settings = prediction_settings(source.settings).changed(where | asked)
    table = load_table(frame, settings)
    rows, notices = new_rows(source, table, settings, "exposure_value" in asked)
    reports = [OF_ROWS[name](rows) for name in settings.report]
    fields = {item.key: item for report in reports for item in report.fields}
    result = _frame(Report("predictions", "", list(fields.values())))
    if hasattr(frame, "iloc"):
        result.index = frame.index
    result.attrs["warnings"] = [notice.as_dict() for notice in notices if notice.code != NOTE]
    result.attrs["notes"] = [notice.message for notice in notices if notice.code == NOTE]
    result.attrs["notes"] += [note for report in reports for note in report.cautions]
    return result


def _frame(report: Report) -> "pd.DataFrame":
    import pandas as pd

    columns = {}
    for item in report.fields:
        if item.style == "text":
            columns[item.key] = _column(list(item.values))
        else:
            values = np.array(item.values, dtype=float)
            is_whole = item.style == "integer" and np.isfinite(values).all()
            columns[item.key] = values.astype(np.int64) if is_whole else values
    return pd.DataFrame(columns)


def _column(values: list[Any]) -> Any:
    """Texts keep None for null, as in JSON; numbers have NaN."""
    import pandas as pd

    is_numeric = any(isinstance(value, int | float) for value in values)
    return pd.Series(values, dtype=None if is_numeric else object)
