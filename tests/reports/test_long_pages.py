"""Nothing of a long table or equation is hidden."""

import re
from pathlib import Path

import docx
import numpy as np
import pandas as pd
from support import LONG, zipfit


def test_a_row_of_a_word_table_splits_only_if_it_is_long():
    levels = np.repeat([f"level {number}" for number in range(60)], 2)
    pd.DataFrame({"y": np.arange(120) % 7 + 1, "f": levels}).to_csv("d.csv")
    flags = "--report coefficients,equations --plot-kinds curves --output r.docx"
    assert zipfit("run d.csv --y y --x f --zeros none", flags).status == 0
    rows = [row for table in docx.Document("r.docx").tables for row in table.rows]
    splitting = [row.cells[-1].text for row in rows if "cantSplit" not in row._tr.xml]
    assert len(rows) > 60 and [text[:9] for text in splitting] == ["mu = Exp("]


def test_only_a_table_of_many_rows_has_a_box_to_scroll_in():
    flags = "--y Articles --report summary,coefficients,residuals --plot-kinds curves"
    assert zipfit("run", LONG, flags, "--output r.html").status == 0
    page = Path("r.html").read_text()
    boxes = re.findall(r'<div class="(scroll[^"]*)"', page)
    assert boxes == ["scroll", "scroll", "scroll long", "scroll"]
    assert "Scroll within the table to see all 915 rows." in page
