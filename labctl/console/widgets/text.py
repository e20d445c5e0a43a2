"""The colours, and widgets whose text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich.table import Column, Table
from rich.text import Text
from textual.theme import Theme
from textual.widgets import DataTable, Static

from labctl.console.state import Tone
from labctl.report.wording import printable

INK, PAPER, DIM, FAINT, ACCENT = "#11161d", "#d9e0e8", "#8793a1", "#46525f", "#5fb3f9"
TONES: dict[Tone, str] = {"plain": PAPER, "good": "#6fd08c", "caution": "#f2c14e", "bad": "#ff7b72"}
CURVES = (ACCENT, "#ffa657", "#6fd08c", "#d2a8ff", "#56d4dd", "#f778ba")
THEME = Theme(
    "labctl",
    primary=ACCENT,
    warning=TONES["caution"],
    error=TONES["bad"],
    success=TONES["good"],
    foreground=PAPER,
    background=INK,
    surface="#1a222c",
    panel="#232e3b",
    variables={"dim": DIM, "faint": FAINT},
)


def plain(text: str, style: str = "") -> Text:
    return Text.assemble((printable(text), style))


def badge(text: str, tone: Tone) -> Text:
    return plain(f" {text} ", f"bold {INK} on {TONES[tone]}")


def lines(rows: Iterable[Text]) -> Text:
    return Text("\n").join(rows)


def key_list(keys: Iterable[tuple[str, str]], width: int) -> Text:
    """List keys with the stop key first, and with no key parted from its meaning."""
    rows = [badge("Esc STOP", "bad")]
    for key, meaning in [*keys, ("^Q", "quit")]:
        item = Text.assemble((key, f"bold {ACCENT}"), f" {meaning}")
        if len(rows[-1]) + 2 + len(item) > width:
            rows.append(item)
        else:
            rows[-1] += Text("  ") + item
    return lines(rows)


Rows = Sequence[Sequence[Text]]


class Line(Static):
    """A line holds text that is drawn again only when it changes."""

    def __init__(self, title: str = "", id: str | None = None) -> None:
        super().__init__(id=id, markup=False, classes="box" if title else "")
        self.border_title = title
        self._content: object = None

    def show(self, text: Text) -> None:
        if text != self._content:
            self._content = text
            self.update(text)

    def show_rows(self, rows: Rows) -> None:
        """Show rows in columns, of which the last is folded."""
        if rows != self._content:
            self._content = rows
            fixed = [Column(no_wrap=True) for _ in (rows[0][1:] if rows else ())]
            table = Table.grid(
                *fixed, Column(overflow="fold", ratio=1), padding=(0, 1), expand=True
            )
            for row in rows:
                table.add_row(*row)
            self.update(table)


class Choice(DataTable[Text]):
    """A table in which the arrow keys choose one row."""

    def __init__(self) -> None:
        super().__init__(cursor_type="row", cursor_foreground_priority="renderable")
        self._content: object = None

    def show(self, header: Sequence[str], rows: Rows) -> None:
        if (header, rows) != self._content:
            self._content, row = (header, rows), self.cursor_row
            self.clear(columns=True)
            # The table measures its own columns only when it is idle. If it is drawn before that,
            # it keeps the cells cut to the width of their headings.
            for column in zip(map(plain, header), *rows, strict=True):
                self.add_column(column[0], width=max(cell.cell_len for cell in column))
            self.add_rows(rows)
            self.move_cursor(row=row)
