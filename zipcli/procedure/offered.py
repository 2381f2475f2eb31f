"""What is refused, or left out, when the rows stay in partitions."""

from typing import Any

from zipcli.fitting.partitioned.partitions import find_partitions
from zipcli.fitting.partitioned.remote import not_offered
from zipcli.messages import NOTE, Notice, ZipfitError, listed
from zipcli.plots.catalogue import PLOTS_FROM_SUMS
from zipcli.procedure.stored_parts import check_store_folder
from zipcli.reports.catalogue import NEED_ALL_ROWS
from zipcli.settings.options import Settings


def check_offered(settings: Settings, data: Any) -> None:
    if data is not None or settings.data in (None, "-"):
        raise ZipfitError("With --scheduler the workers read the data, so name a file or a folder.")
    refused = [f"--report {name}" for name in settings.report if name in NEED_ALL_ROWS]
    refused += [f"The {k} plot" for k in settings.plot_kinds if k not in (*PLOTS_FROM_SUMS, "all")]
    refused += ["--store-items influence"] * ("influence" in settings.store_items)
    refused += ["--ci bootstrap"] * (settings.ci == "bootstrap")
    if (settings.x_absorb or settings.z_absorb) and settings.is_robust and not settings.cluster:
        refused.append("--se robust with an absorbed factor and no --cluster")
    if refused:
        raise not_offered(refused[0])
    if settings.store:
        check_store_folder(settings, find_partitions(settings))


def omissions(settings: Settings) -> tuple[Notice, ...]:
    left_out = [f"the reports {listed(NEED_ALL_ROWS)}"] * ("all" in settings.report)
    left_out += ["the plots of single rows"] * bool(settings.plots and "all" in settings.plot_kinds)
    message = (
        f"With --scheduler, {' and '.join(left_out)} are left out: they need all rows at once."
    )
    return (Notice(NOTE, message),) if left_out else ()
