"""A result's stack, drawn with its values for the report, the console and the command line."""

from itertools import groupby

from labctl.report.html import paragraph, table
from labctl.report.plots.drawings import stack_drawing
from labctl.report.wording import Summary, with_sd

HEADER = ("from the front", "", "thickness", "found", "as stated")
_BAR, _WIDEST = "█", 12  # characters
_MAX_LAYERS = 60
_PARTS = {"eps_re": "ε′", "eps_im": "ε″", "mu_re": "μ′", "mu_im": "μ″"}


def stacks(summary: Summary) -> list[list[Summary]]:
    """Return the layers of each stack that the sweeps have. Mostly there is one, or none."""
    shown = summary.get("layers", ())[:_MAX_LAYERS]
    return [list(layers) for _, layers in groupby(shown, lambda each: each["stack"])]


def layer_rows(layers: list[Summary]) -> list[tuple[str, str, str, str, str]]:
    """Return the cells under `HEADER`. The second is a bar as long as the layer is thick."""
    thickest, rows = max(each["thickness_m"] or 0 for each in layers), []
    for each in layers:
        thickness, values = each["thickness_m"], {x["quantity"]: x for x in each["values"]}
        bar = _BAR * max(round(_WIDEST * thickness / thickest), 1) if thickness else "│"
        size = f"{thickness * 1e3:.6g} mm" if thickness else ""
        if found := values.pop("thickness_m", None):
            size = f"{_number(found, 1e3)} mm"
        others = ", ".join(
            f"{_PARTS.get(name, name)} = {_number(x, -1 if name in ('eps_im', 'mu_im') else 1)}"
            for name, x in values.items()
        )
        rows.append((each["name"], bar, size, others, each["stated"]))
    return rows


def _number(row: Summary, scale: float) -> str:
    if row["value"] is None or row["sd"] is None:
        return with_sd(None, None)
    return with_sd(scale * row["value"], abs(scale) * row["sd"])


def layers_html(summary: Summary) -> str:
    parts = []
    for layers in stacks(summary):
        solid = [each["thickness_m"] for each in layers if each["thickness_m"] is not None]
        rows = [(str(i), name, *rest) for i, (name, _, *rest) in enumerate(layer_rows(layers), 1)]
        parts.append(stack_drawing(solid, on_metal=len(solid) < len(layers)))
        parts.append(table(("", HEADER[0], *HEADER[2:]), rows))
    key = "Values that are not exact are given as the data show them, ± one standard deviation."
    if len(summary["layers"]) > _MAX_LAYERS:
        key += f" These are the first {_MAX_LAYERS} layers, and summary.json has them all."
    return "".join(parts) + paragraph(key, "key")
