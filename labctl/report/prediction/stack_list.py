"""A stack's parts, drawn and listed for the prediction page."""

from labctl.data.schemas.stack_file import StackFile
from labctl.data.schemas.stack_text import row_of
from labctl.report.html import paragraph, table
from labctl.report.plots.drawings import stack_drawing

_MAX_ROWS = 200


def stack_html(stack: StackFile) -> str:
    rows = [
        (f"{i} {each.name or ''}".strip(), *row_of(each))
        for i, each in enumerate(stack.layers[:_MAX_ROWS], start=1)
    ]
    if stack.backing is not None:
        rows.append(("", "metal backing", "", ""))
    parts = [
        stack_drawing([each.thickness or 0.0 for each in stack.unbacked], stack.is_on_metal),
        table(("", "from the front", "thickness", "as the stack file gives it"), rows),
    ]
    if len(stack.layers) > _MAX_ROWS:
        parts.append(paragraph(f"These are the first {_MAX_ROWS} of {len(stack.layers)} parts."))
    return "".join(parts)
