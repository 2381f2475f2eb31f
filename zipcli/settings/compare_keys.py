"""The settings that zipfit compare uses. They stand apart so that --help needs no NumPy."""

from zipcli.settings.options import DATA, ITERATIONS, MODELS, OPTIONS, VARIABLES

MODEL_KEYS = (
    *(k for k, option in OPTIONS.items() if option.tab in (DATA, VARIABLES, MODELS, ITERATIONS)),
    *("se", "cluster", "labels", "variable_labels"),
)
# These are taken from flags only, or a comparison would overwrite the report of a template's run.
OUTPUT_KEYS = ("format", "output", "decimals", "precision", "plots", "plot_format")
