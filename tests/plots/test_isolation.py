"""Plots neither depend on a user's matplotlib nor change it."""

import logging
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
from fontTools.ttLib import TTFont
from matplotlib import font_manager
from support import COMMAND, DATA, example, zipfit

import zipcli

RUN = ["run", DATA / "possums.csv", *["--y", "no_lb", "--plot-kinds", "qq", "--plots"]]
RC = "axes.formatter.use_mathtext: True\nfont.size: 30\nsavefig.bbox: tight\nno.such.key: 1\n"


def state():
    settings = dict(dict.items(matplotlib.rcParams))
    fonts = list(font_manager.fontManager.ttflist)
    return settings, fonts, logging.getLogger("matplotlib").level


def test_a_backend_and_a_matplotlibrc_change_nothing():
    zipfit(*RUN, "plain")
    Path("matplotlibrc").write_text(RC)
    environment = os.environ | {"MPLBACKEND": "not_installed_here"}
    done = subprocess.run([*COMMAND, *RUN, "styled"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert Path("styled/qq.png").read_bytes() == Path("plain/qq.png").read_bytes()


def test_fits_in_two_threads_leave_the_callers_settings():
    def fit(folder):
        zipcli.fit(DATA / "possums.csv", y="no_lb", plots=folder, plot_kinds="qq")
        return Path(folder, "qq.png").read_bytes()

    plain = fit("plain")
    with matplotlib.rc_context({"font.size": 30, "axes.grid": True}), ThreadPoolExecutor(2) as pool:
        before = state()
        assert list(pool.map(fit, "ab")) == [plain, plain]
        assert state() == before


def test_a_newly_installed_font_is_found(monkeypatch):
    letter = "\N{CUNEIFORM SIGN A}"
    example("possums").rename(columns={"no_lb": letter}).to_csv("d.csv", index=False)
    command = f"run d.csv --y {letter} --plots p --plot-kinds rootogram"
    Path("fonts").mkdir()
    find = font_manager.findSystemFonts
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: find(["fonts"]))
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled_fonts())
    assert "No installed font" in zipfit(command).err
    with TTFont(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSerif.ttf")) as font:
        font["cmap"].getcmap(3, 10).cmap[ord(letter)] = "A"
        font.save("fonts/new.ttf")
    before = state()
    assert zipfit(command).err == ""
    assert state() == before


def bundled_fonts():
    listed = font_manager.fontManager.ttflist
    return [font for font in listed if font.fname.startswith(matplotlib.get_data_path())]
