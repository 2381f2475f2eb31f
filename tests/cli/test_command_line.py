"""Usage errors, help, templates, examples, and behaviour at a real terminal."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import COMMAND, EXAMPLE_1, LONG, TEMPLATES, refusal, zipfit

import zipcli
from zipcli.cli import execute
from zipcli.settings.options import OPTIONS, Settings
from zipcli.settings.template import read_template, template_text


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--y Articles --x Female Married", "--x Female,Married"),
        ("--y Articles --x Female, Married, Children --z Female", "--x Female,Married,Children"),
        ("--y Articles --filter Married == 1", "--filter 'Married == 1'"),
        ("--y Artcles", "Did you mean 'Articles'?"),
        ("--y Articles --z Prestig", "--z names 'Prestig'"),
        ("--y Articles --x Female*Married", "go in --x-model"),
        ("--y Articles --report coeficients", "Did you mean 'coefficients'?"),
        ("--y Articles --famly negbin", "--family"),
        ("--y Articles --alpha 95", "--alpha must be a number between"),
        ("--y Articles --max-iter 0.5", "--max-iter must be a whole number"),
        ("--y Articles --counts 1,-2", "--counts"),
        ("--y Articles --y Children", "more than once"),
        ("--y Articles,Children", "zipfit batch"),
        ("--y Articles --store out.xlsx", "must end in .csv"),
        ("--y Articles --report selection", "--select backward"),
        ("--y Articles --template none.toml", "does not exist"),
        ("--x Female", "--y"),
    ],
)
def test_bad_usage(flags, said):
    assert said in refusal("run", LONG, flags)


def test_missing_data():
    assert "No data were named" in refusal("run --y Articles")
    assert "Did you mean 'long1990.csv'" in refusal("run", LONG.with_name("long1999.csv"), "--y a")


def test_lists_may_use_blanks_repeat_and_differ_in_case():
    plain = zipfit("run", LONG, EXAMPLE_1).out
    assert (
        zipfit(
            "run",
            LONG,
            "--y articles --xz 'female  MARRIED' --xz 'Children, `Prestige`,MentorArts'",
        ).out
        == plain
    )


def test_help_is_grouped_by_tabs_and_names_every_flag():
    text = zipfit("run --help").out
    tabs = ["Variables", "Models", "Iterations", "Reports", "Report Options", "Plots", "Storage"]
    assert all(f"\n{tab}:\n" in text for tab in tabs)
    assert all(
        f"--{key.replace('_', '-')}" in text for key in OPTIONS.keys() - {"data", "variable_labels"}
    )
    assert max(map(len, text.splitlines())) <= 80


def test_the_default_template_explains_every_setting():
    text = (TEMPLATES / "default.toml").read_text()
    assert text == template_text(Settings(), TEMPLATES)
    assert read_template(TEMPLATES / "default.toml") == Settings()
    for key in OPTIONS:
        Path("t.toml").write_text(text.replace(f"\n# {key} = ", f"\n{key} = "))
        assert read_template(Path("t.toml")).chosen().keys() == (
            {key} if OPTIONS[key].example else set()
        )


def test_every_setting_survives_a_template():
    values = {key: option.example for key, option in OPTIONS.items() if option.example}
    settings = Settings().changed(
        values | {"x": ['a "b"', "年\\"], "no_x_intercept": True, "tol": 1e-12}
    )
    Path("t.toml").write_text(template_text(settings, Path()))
    assert read_template(Path("t.toml")) == settings


def test_a_saved_template_repeats_the_run_from_anywhere(monkeypatch):
    Path("d.csv").write_bytes(LONG.read_bytes())
    first = zipfit(
        "run d.csv --y Articles --x 'Children(P)' --store s.csv --save-template sub/t.toml"
    )
    Path("s.csv").unlink()
    monkeypatch.chdir("sub")
    saved = Path("t.toml").read_text()
    assert zipfit("run --template t.toml --save-template t.toml").out == first.out
    assert Path("t.toml").read_text() == saved
    assert Path("../s.csv").exists()


def test_flags_override_a_template():
    Path("t.toml").write_text(
        'y = "Articles"\nx = "Female"\nno_x_intercept = true\nfilter = "Married = 1"'
    )
    overridden = zipfit("run", LONG, "--template t.toml --x Prestige --x-intercept --filter ''")
    assert overridden.out == zipfit("run", LONG, "--y Articles --x Prestige").out


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('famly = "negbin"', "Did you mean 'family'?"),
        ('x-terms = "2way"', "Did you mean 'x_terms'"),
        ("family = negbin", "not valid TOML"),
        ("max_iter = true", "max_iter in t.toml must be a whole number"),
        ("format_version = 99", "upgrade zipfit"),
        ('variable_labels = {Femal = "x"}', "Did you mean 'Female'?"),
    ],
)
def test_bad_templates(text, said):
    Path("t.toml").write_text(text)
    assert said in refusal("run", LONG, "--y Articles --template t.toml")


@pytest.mark.parametrize("name", ["~counts.csv", "~root", "~no-such-user/d.csv", "./~/d.csv"])
def test_a_name_in_a_template_may_start_with_a_tilde(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(LONG.read_bytes())
    Path("t.toml").write_text(f"data = '{name}'\ny = 'Articles'")
    wanted = zipfit("run", LONG, "--y Articles").out
    assert zipfit("run --template t.toml --save-template saved.toml").out == wanted
    assert zipfit("run --template saved.toml").out == wanted


def test_a_tilde_alone_is_the_home_folder(monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(LONG.parent))
    Path("t.toml").write_text("data = '~/long1990.csv'")
    assert read_template(Path("t.toml")).data == str(LONG)


def test_on_windows_only_the_names_of_files_are_expanded(monkeypatch):
    monkeypatch.setattr("zipcli.cli.paths._SHELL_EXPANDS", False)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(Path("home").absolute()))
    for name in ("d1.csv", "d2.csv"):
        Path(name).write_bytes(LONG.read_bytes())
    Path("Female_and_Married").touch()
    model = ["--y", "Articles", "--x-model", "Female*Married", "--zeros", "none"]
    monkeypatch.setattr("sys.argv", ["zipfit", "batch", "d*.csv", *model, "--out", "~/out"])
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    assert execute() == 0
    assert Path("home/out/coefficients.csv").read_text().count(",Female*Married,") == 2


def test_examples_run_where_they_are_copied_and_spare_changed_files():
    assert zipfit("examples here").status == zipfit("examples here").status == 0
    for path in Path("here").glob("*.toml"):
        if path.name != "default.toml":
            assert zipcli.fit(template=path).status == "converged"
    Path("here/owls.csv").write_text("mine")
    assert "owls.csv" in refusal("examples here")
    assert Path("here/owls.csv").read_text() == "mine"


def test_a_closed_pipe_ends_quietly():
    command = [
        *COMMAND,
        "run",
        LONG,
        *EXAMPLE_1.split(),
        "--family=negbin",
        "--report",
        "predicted,residuals,incidence",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy"}),
        (["run", str(LONG), *EXAMPLE_1.split()], {"pandas", "scipy", "matplotlib"}),
    ],
)
def test_small_runs_import_little(arguments, unwanted):
    script = (
        f"import sys, zipcli.cli as c; c.execute({arguments}); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "click" in done.stderr.split()
    assert not unwanted & set(done.stderr.split())


def on_a_terminal(arguments, data=LONG, **environment):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **environment}
    script = (
        "import zipcli.system.progress as p, zipcli.cli as c; p._PATIENCE_SECONDS = 0; c.main()"
    )
    command = [sys.executable, "-c", script, "run", data, *arguments.split()]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        seen = b""
        try:
            while chunk := os.read(ours, 4096):
                seen += chunk
        except OSError:  # how Linux says that the other end has closed
            pass
    os.close(ours)
    return seen.decode()


def test_bold_titles_and_no_color():
    assert "\x1b[1mRun Summary" in on_a_terminal("--y Articles")
    assert "\x1b[1m" not in on_a_terminal("--y Articles", NO_COLOR="1")


@pytest.mark.parametrize("format", ["csv", "json"])
def test_a_terminal_gets_no_control_codes_from_the_data(format):
    Path("d.csv").write_text("y,g\n1,a\n2,a\n3,b\x1b[2J\x9bc\n4,b\x1b[2J\x9bc\n", "utf-8")
    seen = on_a_terminal(f"--y y --x g --zeros none --format {format}", "d.csv", TERM="dumb")
    assert r"g[b\u001b[2J\u009bc]" in seen
    assert "\x1b[2J" not in seen and "\x9b" not in seen


def test_a_console_that_lacks_a_character_shows_its_code():
    Path("d.csv").write_text("y,g\n1,0\n2,≤6\n3,≥6\n", "utf-8")
    seen = on_a_terminal("--y y --x g(B) --zeros none", "d.csv", PYTHONIOENCODING="cp1252")
    assert r"g[\u22646]" in seen and r"g[\u22656]" in seen


def test_progress_shows_only_on_a_terminal():
    arguments = "--y Articles --xz MentorArts --ci bootstrap --resamples 400 --jobs 1"
    assert "%" in on_a_terminal(arguments).partition("Run Summary")[0]
    assert zipfit("run", LONG, arguments, "--se robust").err == ""


def test_shell_completion():
    words = {
        "_ZIPFIT_COMPLETE": "bash_complete",
        "COMP_WORDS": "zipfit run --report summary,co",
        "COMP_CWORD": "3",
    }
    done = subprocess.run(
        COMMAND, env=os.environ | words, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == [
        f"plain,summary,{name}" for name in ("coefficients", "contrasts", "covariance")
    ]
