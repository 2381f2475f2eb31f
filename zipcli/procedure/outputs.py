"""Every file that a run's settings ask for: checked before the fit, and written all or none."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from zipcli.data.write import check_table_path
from zipcli.inference.analysis import Analysis
from zipcli.messages import NOTE, Notice, ZipfitError, flag, listed
from zipcli.plots.canvas import Plot, file_names, image
from zipcli.procedure.saved import SavedModel
from zipcli.reports import catalogue, estimates, stored_files
from zipcli.reports.formats import choose_format, render
from zipcli.reports.groups import given_note
from zipcli.reports.rowwise import Rows
from zipcli.reports.table import Document, Picture
from zipcli.settings.options import Settings
from zipcli.system.extras import require
from zipcli.system.files import Writer, bytes_writer, check_targets, text_writer, write_files
from zipcli.system.progress import progress

_FILE_KEYS = ("output", "store", "store_covariance", "save_model")
_PAGE_DPI = {"html": 130, "docx": 200}  # the formats that hold their plots


@dataclass
class Outputs:
    settings: Settings
    inputs: list[Path]
    writers: dict[Path, Writer] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    written_by_workers: Callable[[], None] | None = None

    @staticmethod
    def checked(
        settings: Settings, inputs: Iterable[str | None] = (), others: Mapping[str, str] = {}
    ) -> "Outputs":
        """`inputs` must survive, as must the data; `others` are more outputs, by flag."""
        data = (
            "/dev/stdin" if settings.data == "-" and Path("/dev/stdin").is_file() else settings.data
        )
        outputs = Outputs(
            settings, [Path(path) for path in (data, *inputs) if path and path != "-"]
        )
        targets = {flag(key): path for key in _FILE_KEYS if (path := getattr(settings, key))}
        if settings.scheduler:  # its stored columns are a folder, which has checks of its own
            targets.pop("--store", None)
        check_targets({k: Path(v) for k, v in (targets | dict(others)).items()}, outputs.inputs)
        for key in ("store", "store_covariance"):
            if path := getattr(settings, key):
                check_table_path(Path(path), flag(key))
        if settings.plots and Path(settings.plots).is_file():
            raise ZipfitError(f"--plots {settings.plots} is a file. Name a folder.")
        if outputs.format == "xlsx":
            require("xlsxwriter", "excel", "Writing a workbook")
        if outputs.format == "docx":
            require("docx", "word", "Writing a Word document")
        return outputs

    @property
    def format(self) -> str:
        return choose_format(self.settings.format, self.settings.output)

    def add_fit(self, analysis: Analysis) -> None:
        """The stored columns, the covariance matrix and the model."""
        settings = self.settings
        asked = [
            flag(k) for k in ("store", "store_covariance", "save_model") if getattr(settings, k)
        ]
        if analysis.status == "not_converged":
            # These files could not carry the warning.
            if asked := asked + ["--plots"] * bool(settings.plots):
                message = f"Nothing was written for {listed(asked)}, as the fit did not converge."
                self.notices.append(Notice(NOTE, message))
            return
        if settings.store and analysis.estimate.samples.local is None:
            from zipcli.procedure.stored_parts import store_by_partition

            self.written_by_workers = partial(store_by_partition, analysis)
            if analysis.fitted.given:
                self.notices.append(Notice(NOTE, given_note(analysis.fitted, "The stored columns")))
        elif settings.store:
            self.add_rows(catalogue.rows_of(analysis))
        if settings.store_covariance:
            path = Path(settings.store_covariance)
            self.writers[path] = stored_files.covariance_writer(
                estimates.covariance(analysis), path
            )
        if settings.save_model:
            self.writers[Path(settings.save_model)] = text_writer(SavedModel.of(analysis).to_text())

    def add_rows(self, rows: Rows) -> None:
        path, fitted = Path(str(self.settings.store)), rows.prediction.fitted
        self.writers[path] = stored_files.stored_rows_writer(rows, path)
        if fitted.given:
            self.notices.append(Notice(NOTE, given_note(fitted, "The stored columns")))

    def finish(self, document: Document, plots: Callable[[], Sequence[Plot]] = tuple) -> Document:
        """Add the plots and the report."""
        settings = self.settings
        wanted = (settings.plots or self.format in _PAGE_DPI) and document.status != "not_converged"
        pictures = self._draw(plots()) if wanted else []
        document = replace(document, pictures=pictures, notices=[*document.notices, *self.notices])
        if settings.output:
            content = render(document, self.format, saved=True, output=settings.output)
            self.writers[Path(settings.output)] = bytes_writer(content)
        return document

    def write(self) -> None:
        if self.written_by_workers:
            self.written_by_workers()
        with progress("Writing"):
            write_files(self.writers)

    def _draw(self, plots: Sequence[Plot]) -> list[Picture]:
        settings, pictures, lacks_glyphs = self.settings, [], False
        with progress("Drawing", len(plots)) as advance:
            for plot, name in zip(plots, file_names(plot.name for plot in plots), strict=True):
                if settings.plots:
                    path = Path(settings.plots, f"{name}.{settings.plot_format}")
                    check_targets({"The plot": path}, [*self.inputs, *self.writers])
                    drawn = image(plot, settings.plot_format)
                    self.writers[path] = bytes_writer(drawn.content)
                if self.format in _PAGE_DPI:
                    drawn = image(plot, "png", _PAGE_DPI[self.format])
                    pictures.append(Picture(name, plot.caption, drawn.content, plot.reports))
                lacks_glyphs |= drawn.lacks_glyphs
                advance()
        if lacks_glyphs:
            message = (
                "No installed font has every character of the plots' labels. Install one, such as "
                "Noto Sans CJK, or give variable_labels and --labels labels."
            )
            self.notices.append(Notice(NOTE, message))
        return pictures
