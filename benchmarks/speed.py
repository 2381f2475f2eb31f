"""zipfit's speed beside its peers', as ratios within one run.

    python benchmarks/speed.py [fit] [batch] [start] [scale] [outputs] [--no-peers]

Needs statsmodels. R's pscl and glmmTMB are shown too where they are installed.
"""

import compileall
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import zipcli

LONG = Path(__file__).resolve().parent.parent / "example_data" / "long1990.csv"
FIVE = ["Female", "Married", "Children", "Prestige", "MentorArts"]
TEN = [f"x{n}" for n in range(10)]
ZIPFIT = [sys.executable, "-m", "zipcli"]
STATSMODELS_SCRIPT = f"""
import sys, warnings, pandas as pd, statsmodels.api as sm
warnings.simplefilter("ignore")
for file in sys.argv[1:]:
    data = pd.read_csv(file)
    x = sm.add_constant(data[{FIVE}])
    fit = sm.ZeroInflatedPoisson(data["Articles"], x, exog_infl=x).fit(maxiter=500, disp=0)
    print(fit.summary() if len(sys.argv) == 2 else fit.bse.sum())
"""
PSCL_SCRIPT = """suppressMessages(library(pscl))
for (file in commandArgs(TRUE)) print(summary(zeroinfl(Articles ~ ., read.csv(file))))"""
R_PATIENCE_SECONDS = 150
R_FITS = {
    "pscl": "zeroinfl(formula, data)",
    "glmmTMB": "glmmTMB(formula, data, ziformula = formula[-2], family = poisson)",
}


compileall.compile_dir(Path(zipcli.__file__).parent, quiet=1)  # as pip has done for the peers


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of several, since noise only ever adds."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def process(command: list, repeats: int = 1) -> float:
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats)


def has_r(package: str) -> bool:
    check = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def simulated(size: int, alpha: float = 0, groups: int = 0) -> pd.DataFrame:
    random = np.random.default_rng(0)
    data = pd.DataFrame({name: random.normal(size=size) for name in TEN})
    eta = 0.7 + data[TEN] @ np.linspace(-0.2, 0.2, 10)
    pi = expit(-0.8 + data[TEN] @ np.linspace(0.3, -0.3, 10))
    if groups:
        data["group"] = random.integers(groups, size=size)
        eta += random.normal(0, 0.3, groups)[data["group"]]
    mu = np.exp(eta) * (random.gamma(1 / alpha, alpha, size) if alpha else 1)
    return data.assign(y=random.poisson(mu) * (random.random(size) > pi))


def fit_seconds(data: pd.DataFrame, **settings: str) -> float:
    return seconds(lambda: zipcli.fit(data, y="y", xz=TEN, **settings).report("coefficients"))


def fit(folder: Path) -> None:
    import statsmodels.api as sm

    data = simulated(10**6)
    ours = fit_seconds(data)
    print(f"ZIP, 1,000,000 rows, 10 covariates in both parts: {ours:.3f} s")
    for name, other in {
        "ZINB": fit_seconds(simulated(10**6, alpha=0.5), family="negbin"),
        "Poisson hurdle": fit_seconds(data, zeros="hurdle"),
        "negative binomial hurdle": fit_seconds(
            simulated(10**6, alpha=0.5), zeros="hurdle", family="negbin"
        ),
        "10,000 absorbed groups": fit_seconds(simulated(10**6, groups=10_000), x_absorb="group"),
    }.items():
        print(f"  {name}: {other:.3f} s, {other / ours:.1f} times the ZIP")
    if "--no-peers" in sys.argv:
        return

    def by_statsmodels() -> object:
        x = sm.add_constant(data[TEN])
        with warnings.catch_warnings(action="ignore"):
            return sm.ZeroInflatedPoisson(data["y"], x, exog_infl=x).fit(maxiter=500, disp=0).bse

    peers = {"statsmodels": seconds(by_statsmodels, 1)}
    data.to_csv(folder / "million.csv", index=False)
    for package, call in R_FITS.items():
        if has_r(package):
            script = (
                f"suppressMessages(library({package})); data <- read.csv(commandArgs(TRUE));"
                f"formula <- y ~ {' + '.join(TEN)}; cat(system.time(vcov({call}))[['elapsed']])"
            )
            command = ["Rscript", "-e", script, folder / "million.csv"]
            try:
                done = subprocess.run(command, capture_output=True, timeout=R_PATIENCE_SECONDS)
                peers[package] = float(done.stdout or "nan")
            except subprocess.TimeoutExpired:
                print(f"  {package}: not done after {R_PATIENCE_SECONDS} s")
    for name, theirs in peers.items():
        print(f"  {name}: {theirs:.1f} s; zipfit is {theirs / ours:.0f} times as fast")


def whole_processes(title: str, arguments: list, files: list[Path], repeats: int) -> None:
    ours = process([*ZIPFIT, *arguments, "--y", "Articles", "--xz", ",".join(FIVE)], repeats)
    print(f"{title}: {ours:.2f} s")
    peers = {"statsmodels": [sys.executable, "-c", STATSMODELS_SCRIPT]}
    peers |= {"pscl": ["Rscript", "-e", PSCL_SCRIPT]} if has_r("pscl") else {}
    for name, command in peers.items() if "--no-peers" not in sys.argv else ():
        theirs = process([*command, *files], repeats)
        print(
            f"  {name}: {theirs:.2f} s; zipfit takes {ours / theirs:.2f} of that, "
            f"and is {theirs / ours:.1f} times as fast"
        )


def like_long(seed: int, size: int = 915) -> pd.DataFrame:
    """Covariates like Long's, but with a third of the rows in the zero state and means near 3, so
    that the zero part is well determined."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "Female": random.binomial(1, 0.46, size),
            "Married": random.binomial(1, 0.66, size),
            "Children": random.binomial(3, 0.17, size),
            "Prestige": random.uniform(1.4, 4.8, size).round(2),
            "MentorArts": random.negative_binomial(1, 0.1, size),
        }
    )
    mu = np.exp(0.9 + data[FIVE] @ [-0.2, 0.1, -0.15, 0.03, 0.018])
    pi = expit(-0.5 + data[FIVE] @ [0.1, -0.35, 0.2, 0.05, -0.03])
    return data.assign(Articles=random.poisson(mu) * (random.random(size) > pi))


def resample(seed: int) -> pd.DataFrame:
    return pd.read_csv(LONG).sample(frac=1, replace=True, random_state=seed)


def batch(folder: Path) -> None:
    kinds = {"simulated files of 915 rows": like_long, "resamples of Long's data": resample}
    for title, make in kinds.items():
        files = [folder / f"{make.__name__}{seed}.csv" for seed in range(500)]
        for seed, file in enumerate(files):
            make(seed).to_csv(file, index=False)
        arguments = ["batch", *files, "--out", folder / make.__name__]
        whole_processes(f"Batch of 500 {title}", arguments, files, 1)


def start(folder: Path) -> None:
    whole_processes("One run on Long's data", ["run", LONG], [LONG], 7)


def measured_run(file: Path, *flags: object) -> tuple[float, float]:
    """Seconds, and the peak resident bytes as the kernel saw them (on Linux)."""
    script = (
        "import atexit, zipcli.cli; atexit.register(lambda: "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])); zipcli.cli.main()"
    )
    command = [sys.executable, "-c", script, "run", file, "--y", "y", "--xz", ",".join(TEN), *flags]
    started = time.perf_counter()
    done = subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started, 1024 * float(done.stdout.split()[-1])


def scale(folder: Path) -> None:
    found = {}
    for size in (10**6, 10**7):
        simulated(size).to_parquet(folder / "big.parquet")
        found[size] = taken, peak = min(measured_run(folder / "big.parquet") for _ in range(3))
        print(
            f"{size:,} rows from Parquet: {taken:.2f} s; "
            f"peak memory {peak / (88 * size):.1f} times the numbers"
        )
    print(f"  ten times the rows take {found[10**7][0] / found[10**6][0]:.1f} times as long")


def outputs(folder: Path) -> None:
    data = simulated(10**6)
    data.to_parquet(folder / "m.parquet")
    data.to_csv(folder / "m.csv", index=False)
    for file, flags in (
        ("m.csv", []),
        ("m.parquet", ["--store", folder / "s.parquet"]),
        ("m.csv", ["--store", folder / "s.csv"]),
        ("m.parquet", ["--report", "residuals", "--output", folder / "r.txt"]),
        ("m.parquet", ["--store", folder / "s.parquet", "--plots", folder / "plots"]),
    ):
        shown = " ".join(Path(flag).name for flag in flags)
        print(f"1,000,000 rows: {file} {shown}: {measured_run(folder / file, *flags)[0]:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fit, batch, start, scale, outputs)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in [word for word in sys.argv[1:] if word in parts] or parts:
            parts[name](Path(scratch))
