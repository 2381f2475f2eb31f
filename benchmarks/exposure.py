"""The false alarms and the power of the warning exposure_form, and whether its advice helps.

python benchmarks/exposure.py [RUNS [alarms|trials]]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

import zipcli

# The zero model's settings, and the true coefficient of ln T in its zero part.
FORMS = {
    "inflated, count": ({"zeros": "inflated", "exposure_in": "count"}, 0),
    "inflated, both": ({"zeros": "inflated"}, 1),
    "hurdle, count": ({"zeros": "hurdle"}, 0),
    "hurdle, both": ({"zeros": "hurdle", "exposure_in": "both"}, 1),
    "hurdle, cloglog": ({"zeros": "hurdle", "exposure_in": "both", "zero_link": "cloglog"}, 1),
    "marginal": ({"zeros": "marginal"}, 0),
    "tau": ({"zeros": "tau"}, 0),
}
# The rows, the rows in a group, the settings, and the share of RUNS that the design gets.
DESIGNS = {
    "50 rows": (50, 1, {}, 1),
    "400 rows": (400, 1, {}, 1),
    "negbin": (400, 1, {"family": "negbin"}, 1),
    "weights": (400, 1, {"weights": "w"}, 1),
    "clusters": (400, 10, {"cluster": "g"}, 1),
    "absorbed, 4": (400, 4, {"x_absorb": "g", "z_absorb": "g"}, 0.25),
    "absorbed, 25": (1000, 25, {"x_absorb": "g", "z_absorb": "g"}, 0.25),
    "count absorbed": (1000, 25, {"x_absorb": "g"}, 0.25),
    "random": (300, 10, {"x_random": "g"}, 0.25),
    "no excess zeros": (400, 1, {}, 0.5),
}


def counts(random, means, family):
    return random.poisson(means * (random.gamma(2, 0.5, len(means)) if family == "negbin" else 1))


def correct_data(random, form, design):
    (settings, coefficient), (rows, size, more, _) = FORMS[form], DESIGNS[design]
    x, group = random.normal(size=rows), np.arange(rows) // size
    log_t = 0.4 * x + random.normal(0, 0.6, rows)
    eta, zeta = 0.8 + 0.3 * x + log_t, -0.5 + 0.4 * x + coefficient * log_t
    if {"x_absorb", "x_random"} & more.keys():
        eta += random.normal(0, 0.4, rows)[group]
    if "z_absorb" in more:
        zeta += random.normal(0, 0.4, rows)[group]
    zeta = -0.8 * eta if form == "tau" else zeta
    zeta -= 30 * (design == "no excess zeros")
    p = -np.expm1(-np.exp(zeta)) if "zero_link" in settings else 1 / (1 + np.exp(-zeta))
    means = np.exp(eta) / (1 - p if form == "marginal" else 1)
    y = counts(random, means, more.get("family"))
    is_hurdle = settings["zeros"] == "hurdle"
    while is_hurdle and (again := y == 0).any():
        y[again] = counts(random, means[again], more.get("family"))
    y *= (random.random(rows) < p) == is_hurdle
    weights = 1000 * random.lognormal(0, 0.7, rows)
    return pd.DataFrame({"y": y, "x": x, "t": np.exp(log_t), "g": group, "w": weights})


def warning(fit):
    return next((w for w in fit.warnings if w["code"] == "exposure_form"), None)


def false_alarms(runs):
    found = {}
    for seed, (design, form) in enumerate(product(DESIGNS, FORMS)):
        random, (*_, more, share) = np.random.default_rng(seed), DESIGNS[design]
        terms = {"x": "x"} if form == "tau" else {"xz": "x"}
        settings = {"y": "y", "exposure": "t", **terms, **FORMS[form][0], **more}
        is_inflated = settings["zeros"] in ("inflated", "marginal")
        if (form == "tau" and "z_absorb" in more) or ("no excess" in design and not is_inflated):
            continue
        fits = (
            zipcli.fit(correct_data(random, form, design), **settings)
            for _ in range(round(share * runs))
        )
        found.setdefault(design, {})[form] = np.mean([bool(warning(fit)) for fit in fits])
    print("False alarms on correct models")
    print(pd.DataFrame(found).T.round(3).to_string())


def dropout(random, rows):
    """Two arms have the same rate, but 10% of one and 40% of the other leave early."""
    arm = np.arange(rows) % 2
    t = np.where(random.random(rows) < 0.1 + 0.3 * arm, random.uniform(0.05, 0.6, rows), 1)
    return pd.DataFrame({"y": counts(random, t, "negbin"), "g": np.array(["a", "b"])[arm], "t": t})


def effort(random, rows):
    """Two groups have the same rate and excess zeros, but one has 3.5 times the exposure."""
    group = np.arange(rows) % 2
    t = random.lognormal(1.25 * group - 0.1, 0.5)
    y = counts(random, 4 * t, "negbin") * (random.random(rows) > 0.3)
    return pd.DataFrame({"y": y, "g": np.array(["a", "b"])[group], "t": t})


TRIALS = [
    ("dropout", dropout, 600, {"y": "y", "xz": "g", "exposure": "t", "zeros": "hurdle"}),
    ("dropout", dropout, 2000, {"y": "y", "xz": "g", "exposure": "t", "zeros": "hurdle"}),
    ("effort", effort, 200, {"formula": "y ~ g + offset(log(t))"}),
    ("effort", effort, 600, {"formula": "y ~ g + offset(log(t))"}),
    ("effort, --x", effort, 200, {"y": "y", "x": "g", "exposure": "t"}),
]


def is_significant(data, settings):
    given = {key: value for key, value in settings.items() if value is not None}
    fit = zipcli.fit(data, family="negbin", **given)
    return fit.report("overall")["p_value"].iloc[0] < 0.05, warning(fit)


def null_trial(data, settings):
    """Whether the groups differ at first, and after following the first or the last remedy."""
    at_first, warned = is_significant(data, settings)
    found = {"warned": bool(warned), "significant": at_first, "unwarned": at_first and not warned}
    for name, place in (("first remedy", 0), ("free coefficient", -1)):
        changes = warned["remedies"][place]["set"] if warned else None
        found[name] = is_significant(data, settings | changes)[0] if changes else at_first
    return found


def null_trials(runs):
    found = {}
    for seed, (name, make, rows, settings) in enumerate(TRIALS):
        random = np.random.default_rng(seed)
        results = [null_trial(make(random, rows), settings) for _ in range(runs)]
        found[f"{name}, {rows} rows"] = pd.DataFrame(results).mean()
    print(
        "Null trials: the share warned, and the shares in which the groups differ at the 5% level"
    )
    print(pd.DataFrame(found).T.round(3).to_string())


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 400
    for name, study in (("alarms", false_alarms), ("trials", null_trials)):
        if sys.argv[2:] in ([], [name]):
            study(runs)
