"""Reports' words and tables as one LaTeX document."""

from collections.abc import Iterator, Sequence

from coordinator.report.display import printable
from coordinator.report.document import Document
from coordinator.report.tables import Table

_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    # In braces these are no argument of the `\\` before them, and form no ligature.
    **{sign: f"{{{sign}}}" for sign in "[]*-"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "–": "--{}",
    "χ": r"\ensuremath{\chi}",
    "λ": r"\ensuremath{\lambda}",
    "τ": r"\ensuremath{\tau}",
    "σ": r"\ensuremath{\sigma}",
    "≤": r"\ensuremath{\leq}",
    "≥": r"\ensuremath{\geq}",
    "−": r"\ensuremath{-}",
}

_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{array,booktabs,longtable,iftex}
\ifPDFTeX
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
% pdflatex has no glyphs for most scripts, and prints such a letter's number. lualatex can take any font.
\newcommand{\fallback}[2]{\ifcsname u8:\detokenize{#1}\endcsname\else\DeclareUnicodeCharacter{#2}{[U+#2]}\fi}
"""
_LETTERS_PER_LINE, _SMALL_LETTERS_PER_LINE = 100, 120


def to_latex(documents: Sequence[Document]) -> str:
    body = "\n".join(line for document in documents for line in _lines(document))
    rare = "".join(f"\\fallback{{{c}}}{{{ord(c):04X}}}\n" for c in sorted(set(body)) if not c.isascii())
    return f"{_PREAMBLE}{rare}\\fi\n\\begin{{document}}\n{body}\n\\end{{document}}\n"


def escape(text: str) -> str:
    return "".join(_ESCAPES.get(letter, letter) for letter in printable(text))


def _lines(document: Document) -> Iterator[str]:
    yield f"\\section*{{{escape(document.title)}}}"
    yield from (f"{escape(paragraph)}\n" for paragraph in document.opening)
    for section in document.sections:
        if section.paragraphs or section.tables:
            yield f"\\subsection*{{{escape(section.title)}}}"
        yield from (f"{escape(paragraph)}\n" for paragraph in section.paragraphs)
        for table in section.tables:
            yield from _table(table)


def _table(table: Table) -> Iterator[str]:
    total = sum(widths := table.widths(_SMALL_LETTERS_PER_LINE))
    columns = "".join("r" if is_number else "l" for is_number in table.numeric)
    if sum(max(map(len, column)) + 2 for column in table.columns) > _LETTERS_PER_LINE:
        columns = "".join(
            f">{{\\ragged{'left' if is_number else 'right'}\\arraybackslash}}"
            f"p{{\\dimexpr{int(1000 * width / total) / 1000}\\linewidth-2\\tabcolsep}}"
            for width, is_number in zip(widths, table.numeric, strict=True)
        )
    head = [r"\toprule", _row(table.headings), r"\midrule"]
    yield "\\begingroup" + (r"\small" if total <= _LETTERS_PER_LINE else r"\scriptsize")
    yield f"\\begin{{longtable}}{{{columns}}}"
    yield f"\\caption{{{escape(table.caption)}}}\\\\"
    yield from (*head, r"\endfirsthead", *head, r"\endhead", *map(_row, table.rows), r"\bottomrule")
    yield r"\end{longtable}"
    yield f"\\noindent {escape(table.note)}\\par" * bool(table.note) + "\\endgroup\n"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(escape, cells)) + r" \\"
