"""Any text in LaTeX, under pdfLaTeX, XeLaTeX and LuaLaTeX. No character is dropped silently."""

import re
import unicodedata

from zipcli.messages import printable

_SYMBOLS = {
    "LESS-THAN OR EQUAL TO": r"\leq",
    "LESS-THAN OVER EQUAL TO": r"\leq",
    "LESS-THAN OR SLANTED EQUAL TO": r"\leq",
    "GREATER-THAN OR EQUAL TO": r"\geq",
    "GREATER-THAN OVER EQUAL TO": r"\geq",
    "GREATER-THAN OR SLANTED EQUAL TO": r"\geq",
    "NOT EQUAL TO": r"\neq",
    "ALMOST EQUAL TO": r"\approx",
    "TILDE OPERATOR": r"\sim",
    "MINUS SIGN": "-",
    "DOT OPERATOR": r"\cdot",
    "INFINITY": r"\infty",
    "INCREMENT": r"\Delta",
    "SQUARE ROOT": r"\surd",
    "ELEMENT OF": r"\in",
    "LEFT RIGHT ARROW": r"\leftrightarrow",
    "PRIME": "'",
    "DOUBLE PRIME": "''",
    "SUPERSCRIPT MINUS": "^-",
    "SUPERSCRIPT PLUS SIGN": "^+",
}
_MATH = {
    **{unicodedata.lookup(name): command for name, command in _SYMBOLS.items()},
    **{chr(0x2070 + digit): f"^{digit}" for digit in (0, *range(4, 10))},
    **{chr(0x2080 + digit): f"_{digit}" for digit in range(10)},
}
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\ they would be options
    **{
        character: rf"\ensuremath{{{{}}{command}}}"
        if command[0] in "^_"
        else rf"\ensuremath{{{command}}}"
        for character, command in _MATH.items()
    },
    **dict.fromkeys("\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " "),
    **dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", ""),  # marks that have no width
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "\u00a0": "~",
    "\u00ad": r"\-",
}
# In Unicode's order. The usual text fonts have no Greek, but the mathematical ones do.
_SMALL_GREEK = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o "
    r"\pi \rho \varsigma \sigma \tau \upsilon \varphi \chi \psi \omega"
)
_CAPITAL_GREEK = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P - \Sigma T \Upsilon \Phi X \Psi "
    r"\Omega"
)
_GREEK = {
    chr(code): rf"\ensuremath{{\mathrm{{{command}}}}}"
    for first, commands in ((0x3B1, _SMALL_GREEK), (0x391, _CAPITAL_GREEK))
    for code, command in enumerate(commands.split(), first)
}

_FONTS = r"""\usepackage{iftex}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\else
  \usepackage{fontspec}
\fi
\tracinglostchars=3 % a character that the font lacks is an error, not a gap"""
_SPARE_FONTS = (
    *("DejaVu Serif", "Times New Roman", "Noto Serif CJK JP", "Noto Sans CJK JP"),
    *("Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic"),
)
_SPARE = r"""% \spare{CHARACTER}{CODE}{STAND-IN} serves where the main font lacks a character.
\ifPDFTeX
  \newcommand\spare[3]{\ifx\relax#3\relax\else\DeclareUnicodeCharacter{#2}{#3}\fi}
\else
  \usepackage{etoolbox,newunicodechar}
  \newcommand\sparefonts{}
  \newcommand\addsparefont[1]{\IfFontExistsTF{#1}{\listadd\sparefonts{#1}}{}}
  \forcsvlist\addsparefont{FONTS}
  \newcommand\tryfont[2]{\iffontchar\font#1 \else\fontspec{#2}\fi}
  \newrobustcmd\sparechar[2]{\iffontchar\font#1 \char#1 \else
    {\forlistloop{\tryfont{#1}}\sparefonts
     \iffontchar\font#1 \char#1 \else\ifblank{#2}{\char#1 }{#2}\fi}\fi}
  \newcommand\spare[3]{\newunicodechar{#1}{\sparechar{"#2}{#3}}}
\fi""".replace("FONTS", ",".join(_SPARE_FONTS))


def escaped(text: str) -> str:
    composed = unicodedata.normalize("NFC", printable(text))
    # Doubled, these would join into a dash or a quotation mark.
    return re.sub(r"([-,'])(?=\1)", r"\1{\\kern0pt}", "".join(_SPECIAL.get(c, c) for c in composed))


def font_preamble(body: str) -> str:
    """What the characters of this escaped text need."""
    unusual = [
        rf"\spare{{{c}}}{{{ord(c):04X}}}{{{_GREEK.get(c, '')}}}"
        for c in sorted(set(body))
        if _can_stand_alone(c) and c > "\xff"
    ]
    return "\n".join([_FONTS, _SPARE, *unusual] if unusual else [_FONTS])


def _can_stand_alone(character: str) -> bool:
    """Set one at a time, right-to-left letters would be in the wrong order, and marks adrift."""
    is_right_to_left = unicodedata.bidirectional(character) in ("R", "AL")
    return not is_right_to_left and unicodedata.category(character)[0] not in "MC"
