"""Every option, declared once: its kind, its default, its help, and the tab that it is under."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from zipcli.messages import ZipfitError, flag, nearest
from zipcli.models import ZERO_MODELS
from zipcli.settings.family_names import FAMILY
from zipcli.settings.kinds import (
    COLUMN,
    COLUMN_OR_NUMBER,
    COUNTS,
    DECIMALS,
    FILE,
    FOLDER,
    LABELS,
    NAMES,
    SWITCH,
    TEXTS,
    Kind,
    choice,
    number_between,
    one_of,
    repeated,
    several,
    text,
    whole_number,
)

CODINGS = tuple("BPRNSLFA12345E")
DATE_ORDERS = ("dmy", "mdy", "ymd")
REFERENCES = ("first", "second", "third", "fourth", "fifth", "last", "most-frequent")
REPORTS = (
    *("summary", "selection", "means", "coefficients", "equations", "rates", "terms", "tests"),
    *("hypotheses", "fit", "checks", "influence", "overall", "margins", "contrasts", "effects"),
    *("curves", "groups", "covariance", "iterations"),
    *("residuals", "predicted", "intervals", "incidence", "probabilities"),
)
STORE_ITEMS = (
    *("design", "mu", "pi", "mean", "sd", "raw", "pearson", "quantile", "lower", "upper"),
    *("posterior", "probabilities"),
)
# Not part of `all`: under --store-at, more columns would replace more of a user's own.
NAMED_STORE_ITEMS = ("probability_limits", "influence")
PLOT_KINDS = (
    *("incidence", "residuals", "rootogram", "qq", "coefficients", "margins", "curves", "groups"),
    "influence",
)
OF_A_QUANTITY = ("overall", "contrasts", "effects", "curves")
QUANTITIES = ("mean", "mu", "pi", "prob_zero", "mean_positive")
FORMATS = ("text", "json", "csv", "markdown", "latex", "html", "xlsx", "docx")
_TERMS = choice("1way", "2way", "3way", "4way", "interaction")

DATA = "Data"
VARIABLES = "Variables"
MODELS = "Models"
ITERATIONS = "Iterations"
INFERENCE = "Inference"
REPORT_TAB = "Reports"
REPORT_OPTIONS = "Report Options"
PLOTS = "Plots"
STORAGE = "Storage"
COMPUTING = "Computing"


@dataclass(frozen=True)
class Option:
    tab: str
    kind: Kind
    help: str
    default: Any = None
    example: Any = None  # shown in a template when there is no default


def _option(tab: str, kind: Kind, help: str, default: Any = None, *, example: Any = None) -> Any:
    if default is None and kind.repeats:
        default = ()
    return field(default=default, metadata={"option": Option(tab, kind, help, default, example)})


@dataclass(frozen=True)
class Settings:
    # fmt: off
    data: str | None = _option(
        DATA, FILE, "The table to read.", example="counts.csv")
    na: tuple[str, ...] = _option(
        DATA, TEXTS, "More codes that mean a missing value, such as -999. COLUMN=CODE, as in "
        "Rating=9, holds for one column.")
    not_na: tuple[str, ...] = _option(
        DATA, TEXTS, "Usual missing-value codes to keep as text, such as NA for Namibia.")
    as_text: tuple[str, ...] = _option(
        DATA, NAMES, "Columns to read as text, so that codes such as 1.1 and 1.10 stay apart.")
    date_order: str | None = _option(
        DATA, choice(*DATE_ORDERS), "The order of day, month and year in dates such as "
        "03/04/2020. If not given: what the column's other dates show.", example="dmy")
    delimiter: str | None = _option(
        DATA, text("CHARACTER"), "What separates cells: comma, semicolon, tab, bar, blank or any "
        "one character. Detected if not given.", example="semicolon")
    decimal: str | None = _option(
        DATA, choice("point", "comma"), "The decimal mark. Detected if not given.",
        example="comma")
    encoding: str | None = _option(
        DATA, text("NAME"), "The text encoding. Detected if not given.", example="cp1250")
    skip: int | None = _option(
        DATA, whole_number(0), "Lines above the header. Detected if not given.", example=2)
    no_header: bool = _option(
        DATA, SWITCH, "Read the first line as data, not as the header, and name the columns V1, "
        "V2 and so on.", False)
    sheet: str | None = _option(
        DATA, text("NAME"), "The workbook's sheet, by name or number, or the R file's data frame.",
        example="Sheet1")

    y: str | None = _option(
        VARIABLES, COLUMN, "The counts.", example="Articles")
    x: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Variables of the count part. A text column is categorical; so is "
        "one given with a coding, as in Dose(P) or State(R;California).")
    z: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Variables of the zero part.")
    xz: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Variables of both parts.")
    x_cat: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Categorical variables of the count part, whatever their type.")
    z_cat: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Categorical variables of the zero part, whatever their type.")
    d: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Variables of the dispersion part, which models the log of alpha or nu.")
    d_cat: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Categorical variables of the dispersion part, whatever their type.")
    coding: str = _option(
        VARIABLES, choice(*CODINGS), "Default recoding scheme: Binary, Polynomial, or each level "
        "against the Reference, Next, Subsequent, Last (prior), Former (all prior), Average, "
        "1st to 5th, or End level.", "B")
    reference: str = _option(
        VARIABLES, choice(*REFERENCES), "Default reference level, after sorting.", "first")
    exposure: str | None = _option(
        VARIABLES, COLUMN, "Exposure T: the time, area or population behind each count.",
        example="Years")
    exposure_in: str | None = _option(
        VARIABLES, choice("both", "count"), "The parts that ln T enters. If not given: both for "
        "a zero-inflated model, as in NCSS, and count for any other.", example="count")
    offset: str | None = _option(
        VARIABLES, COLUMN, "Added as it is to the count predictor.", example="LogYears")
    z_offset: str | None = _option(
        VARIABLES, COLUMN, "Added as it is to the zero predictor.", example="LogYears")
    freq: str | None = _option(
        VARIABLES, COLUMN, "Frequencies: how many observations each row stands for.",
        example="Sites")
    weights: str | None = _option(
        VARIABLES, COLUMN, "Weights that multiply each row's log-likelihood.", example="Weight")
    trials: str | None = _option(
        VARIABLES, COLUMN_OR_NUMBER, "Binomial totals: a column or a number.", example="Size")
    filter: str | None = _option(
        VARIABLES, text("CONDITION"), "The rows to use: comparisons, and, or, not, in.",
        example="Age >= 18 and State in ('Ohio', 'Utah')")
    x_absorb: str | None = _option(
        VARIABLES, COLUMN, "A factor of the count part whose effects are fitted but not listed.",
        example="Site")
    z_absorb: str | None = _option(
        VARIABLES, COLUMN, "The same for the zero part.", example="Site")
    x_random: tuple[str, ...] = _option(
        VARIABLES, NAMES, "Factors with a random intercept in the count part. Site/Plot gives "
        "one for each site and one for each plot within it.")
    z_random: tuple[str, ...] = _option(
        VARIABLES, NAMES, "The same for the zero part.")

    x_terms: str = _option(
        MODELS, _TERMS, "Terms of the count part: all products up to a degree, or every "
        "interaction.", "1way")
    z_terms: str = _option(
        MODELS, _TERMS, "Terms of the zero part.", "1way")
    d_terms: str = _option(
        MODELS, _TERMS, "Terms of the dispersion part.", "1way")
    x_model: str | None = _option(
        MODELS, text("MODEL"), "Custom model of the count part: + or a blank lists terms, * "
        "multiplies, | gives both sides and their product.", example="A|B A*A")
    z_model: str | None = _option(
        MODELS, text("MODEL"), "Custom model of the zero part.", example="(A + B)*C")
    d_model: str | None = _option(
        MODELS, text("MODEL"), "Custom model of the dispersion part.", example="A + B")
    x_max_order: int | None = _option(
        MODELS, whole_number(1), "Most variables in one term of the count part.", example=2)
    z_max_order: int | None = _option(
        MODELS, whole_number(1), "Most variables in one term of the zero part.", example=2)
    no_x_intercept: bool = _option(
        MODELS, SWITCH, "Remove the count part's intercept.", False)
    no_z_intercept: bool = _option(
        MODELS, SWITCH, "Remove the zero part's intercept.", False)
    formula: str | None = _option(
        MODELS, text("FORMULA"), "An R formula, instead of the variable lists: count terms, a "
        "bar, zero terms, and after another bar any dispersion terms. (1|g) is a random "
        "intercept.", example="y ~ a*C(b) + log(c + 1) | a")
    family: str = _option(
        MODELS, FAMILY, "The count distribution.", "poisson")
    zeros: str = _option(
        MODELS, one_of(ZERO_MODELS.keys()), "How zeros are treated.", "inflated")
    zero_link: str = _option(
        MODELS, choice("logit", "probit", "cloglog", "loglog"), "The zero part's link.", "logit")
    zero_param: str | None = _option(
        MODELS, choice("zero", "nonzero"), "The state whose probability the zero part models. "
        "If not given: nonzero for a hurdle, and zero otherwise.", example="nonzero")
    tau_form: str = _option(
        MODELS, choice("proportional", "additive", "linear"), "With --zeros tau, the zero "
        "predictor is -tau eta, -eta - log tau, or a - tau eta.", "proportional")
    correlate_parts: bool = _option(
        MODELS, SWITCH, "Let a factor's random effects in the two parts be correlated.", False)
    random_dist: str = _option(
        MODELS, choice("normal", "gamma"), "The random effects' distribution. gamma is one "
        "multiplier of mu for each group, with mean 1.", "normal")

    method: str = _option(
        ITERATIONS, choice("newton", "em"), "The algorithm. EM starts from where a search by "
        "Newton's method did best.", "newton")
    integration: str = _option(
        ITERATIONS, choice("auto", "quadrature", "laplace"), "How random effects are integrated "
        "out. auto is by quadrature, which is exact, wherever that is offered.", "auto")
    max_iter: int = _option(
        ITERATIONS, whole_number(1), "Most iterations from one start.", 100)
    tol: float = _option(
        ITERATIONS, number_between(0, 1), "Convergence target for the Newton decrement: twice "
        "the log-likelihood still to be gained.", 1e-9)

    ci: str = _option(
        INFERENCE, choice("wald", "profile", "bootstrap"), "How limits are found.", "wald")
    se: str | None = _option(
        INFERENCE, choice("model", "robust"), "Standard errors. If not given: robust with "
        "--cluster, and model otherwise.", example="robust")
    cluster: str | None = _option(
        INFERENCE, COLUMN, "Clusters, for robust standard errors and the bootstrap.",
        example="Nest")
    resamples: int = _option(
        INFERENCE, whole_number(20, 10**6), "Bootstrap resamples.", 1000)
    seed: int = _option(
        INFERENCE, whole_number(0), "Seed of the bootstrap and the quantile residuals.", 1)
    select: str | None = _option(
        INFERENCE, choice("backward"), "Remove whole terms, the least significant first.",
        example="backward")
    select_p: float = _option(
        INFERENCE, number_between(0, 1), "The p-value above which a term is removed.", 0.2)
    select_by: str = _option(
        INFERENCE, choice("p", "lr", "aic", "bic"), "What removes a term: Wald's p-value, the "
        "likelihood ratio's, or a fall in AIC or BIC.", "p")
    select_keep: tuple[str, ...] = _option(
        INFERENCE, TEXTS, "Terms that --select never removes. With a part's prefix, as in Lg_Age, "
        "in that part only.")
    hypothesis: tuple[str, ...] = _option(
        INFERENCE, repeated("TEXT"), "A linear combination of coefficients to test, as in "
        "'Ps_Age - 2*Lg_Age = 1'. It may be repeated.")

    report: tuple[str, ...] = _option(
        REPORT_TAB, several(*REPORTS, "all"), "The reports to give.",
        ("summary", "coefficients", "rates"))
    alpha: float = _option(
        REPORT_TAB, number_between(1e-12, 1), "One minus the confidence level.", 0.05)
    counts: tuple[int, ...] = _option(
        REPORT_TAB, COUNTS, "The counts whose probabilities are reported or stored.",
        (0, 1, 2, 3, 4))
    exposure_value: float = _option(
        REPORT_TAB, number_between(0, math.inf), "The exposure of incidence, margins and "
        "contrasts, and of new rows that have none.", 1.0)
    quantity: str = _option(
        REPORT_TAB, choice(*QUANTITIES), "What overall, contrasts, effects and curves are of: "
        "E(Y), mu, pi, P(Y = 0) or E(Y | Y > 0).", "mean")
    at: tuple[str, ...] = _option(
        REPORT_TAB, repeated("NAME=LIST"), "Hold a variable at each value, in those reports and "
        "margins: Age=20,40, or a factor's name for all its levels. It may be repeated.")
    given: str | None = _option(
        REPORT_TAB, choice("groups", "population", "typical"), "Predict with each group's own "
        "random effects, averaged over all groups, or with effects of 0. If not given: groups for "
        "rows, and population for margins, effects and frequencies.", example="population")

    format: str | None = _option(
        REPORT_OPTIONS, choice(*FORMATS), "The reports' format. If not given: by the output's "
        "extension, or text.", example="json")
    output: str | None = _option(
        REPORT_OPTIONS, FILE, "Write the reports here instead of printing them.",
        example="report.html")
    decimals: int | str | None = _option(
        REPORT_OPTIONS, DECIMALS, "Decimal places shown. If not given: what suits each number.",
        example=3)
    precision: str = _option(
        REPORT_OPTIONS, choice("single", "double"), "Digits of unformatted numbers: 7 or 13.",
        "single")
    labels: str = _option(
        REPORT_OPTIONS, choice("names", "labels", "both"), "How variables are shown.", "names")
    variable_labels: Mapping[str, str] | None = _option(
        REPORT_OPTIONS, LABELS, "Labels for the columns.", example={"Female": "Is a woman"})

    plots: str | None = _option(
        PLOTS, FOLDER, "Draw the plots into this folder.", example="plots")
    plot_kinds: tuple[str, ...] = _option(
        PLOTS, several(*PLOT_KINDS, "all"), "The plots to draw.", ("all",))
    plot_residual: str = _option(
        PLOTS, choice("raw", "pearson"), "The residual that is plotted.", "pearson")
    plot_format: str = _option(
        PLOTS, choice("png", "svg", "pdf"), "The plots' file format.", "png")

    store: str | None = _option(
        STORAGE, FILE, "Write every input row and column, then the items, to CSV or Parquet.",
        example="fitted.csv")
    store_items: tuple[str, ...] = _option(
        STORAGE, several(*STORE_ITEMS, *NAMED_STORE_ITEMS, "all"), "The items to store. all "
        "leaves out probability_limits and influence.",
        ("mu", "pi", "mean", "raw", "pearson"))
    store_at: str | None = _option(
        STORAGE, COLUMN, "Store the items from this column rightwards, replacing what is there.",
        example="mu")
    store_covariance: str | None = _option(
        STORAGE, FILE, "Write the covariance matrix to CSV or Parquet.", example="covariance.csv")
    save_model: str | None = _option(
        STORAGE, FILE, "Save the model as JSON, for zipfit predict.", example="model.json")

    jobs: int | None = _option(
        COMPUTING, whole_number(1, 1024), "Processes for a bootstrap, slow profiles, a batch or "
        "--scheduler local. If not given: one for each core.", example=4)
    scheduler: str | None = _option(
        COMPUTING, text("ADDRESS"), "Work on a Dask cluster: its scheduler's address, or local "
        "to start one on this machine.", example="local")
    # fmt: on

    def changed(self, values: Mapping[str, Any], where: str | None = None) -> "Settings":
        """With these values, checked. None or an empty text restores a setting's default.

        `where` names the template that they came from, for messages.
        """
        checked = {}
        for key, value in values.items():
            if key not in OPTIONS:
                hint = nearest(key.replace("-", "_"), list(OPTIONS))
                raise ZipfitError(f"{where or 'zipfit'} has no setting {key!r}. {hint}")
            option, source = OPTIONS[key], f"{key} in {where}" if where else flag(key)
            unset = value is None or (isinstance(value, str) and not value)
            checked[key] = option.default if unset else option.kind.read(value, source)
        return replace(self, **checked)

    def chosen(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        values = {key: getattr(self, key) for key in OPTIONS}
        return {key: value for key, value in values.items() if value != OPTIONS[key].default}

    @property
    def writes_files(self) -> bool:
        return any(getattr(self, key) for key in PATH_KEYS if key != "data")

    @property
    def is_robust(self) -> bool:
        return self.se == "robust" or self.cluster is not None


OPTIONS: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Settings)}
PATH_KEYS = tuple(key for key, option in OPTIONS.items() if option.kind in (FILE, FOLDER))
DISPERSION_OPTIONS = ("d", "d_cat", "d_terms", "d_model")
RANDOM_OPTIONS = ("correlate_parts", "random_dist", "integration", "given")
REPLACED_BY_FORMULA = (
    *("x", "z", "xz", "x_cat", "z_cat", "x_terms", "z_terms", "x_model", "z_model"),
    *("x_max_order", "z_max_order", "no_x_intercept", "no_z_intercept"),
)
