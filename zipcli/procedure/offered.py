"""What is refused, or left out, when the rows stay in partitions."""

from collections.abc import Iterator
from typing import Any

from zipcli.fitting.partitioned.partitions import find_partitions
from zipcli.fitting.partitioned.remote import not_offered
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, capitalised, listed
from zipcli.plots.catalogue import PLOTS_FROM_SUMS
from zipcli.procedure.stored_parts import check_store_folder
from zipcli.reports.catalogue import NEED_ALL_ROWS
from zipcli.settings.options import Settings


def check_offered(settings: Settings, data: Any) -> None:
    if data is not None or settings.data in (None, "-"):
        raise ZipfitError("With --scheduler the workers read the data, so name a file or a folder.")
    if refused := list(_refused(settings)):
        changes = {key: value for _, key, value in refused}
        wording = listed(name for name, _, _ in refused) if len(refused) > 1 else "that"
        raise not_offered(capitalised(refused[0][0]), settings, Remedy(changes, wording=wording))
    if settings.store:
        check_store_folder(settings, find_partitions(settings))


def _refused(settings: Settings) -> Iterator[tuple[str, str, Any]]:
    """Yield each request that needs all the rows, its setting, and that setting without it."""
    other_plots = {*settings.plot_kinds} - {*PLOTS_FROM_SUMS, "all"}
    for key, items, name in (
        ("report", NEED_ALL_ROWS, "--report {}"),
        ("plot_kinds", other_plots, "the {} plot"),
        ("store_items", ("influence",), "--store-items {}"),
    ):
        asked = getattr(settings, key)
        rest = tuple(item for item in asked if item not in items) or None
        yield from ((name.format(item), key, rest) for item in asked if item in items)
    if settings.ci == "bootstrap":
        yield "--ci bootstrap", "ci", None
    if (settings.x_absorb or settings.z_absorb) and settings.is_robust and not settings.cluster:
        yield "--se robust with an absorbed factor and no --cluster", "se", None


def omissions(settings: Settings) -> tuple[Notice, ...]:
    left_out = [f"the reports {listed(NEED_ALL_ROWS)}"] * ("all" in settings.report)
    left_out += ["the plots of single rows"] * bool(settings.plots and "all" in settings.plot_kinds)
    message = (
        f"With --scheduler, {' and '.join(left_out)} are left out: they need all rows at once."
    )
    return (Notice(NOTE, message),) if left_out else ()
