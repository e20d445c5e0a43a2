"""The lines above and below every page."""

from collections.abc import Sequence

from rich.text import Text

from labctl.console.state import Pause, State
from labctl.console.widgets.text import ACCENT, DIM, INK, TONES, badge, plain


def title(state: State) -> Text:
    text = Text.assemble(("labctl ", f"bold {ACCENT}"))
    if state.is_simulated:
        text += badge("SIMULATED BENCH", "caution") + " "
    return text + plain(state.file.config.sample.name)


def status(state: State) -> Text:
    if state.is_in_doubt and not state.activity:
        return badge("FAULT", "bad")
    if state.is_stopped:
        return badge("STOPPED", "bad")
    if state.question:
        return badge("WAITING FOR YOU", "caution")
    if state.pause != Pause.NONE:
        return badge("PAUSED" if state.pause == Pause.HOLDING else "PAUSING", "caution")
    if state.jog_until:
        return badge("JOG KEYS UNLOCKED", "caution")
    if doing := state.activity or state.reading or ("Sweeping" if state.is_live else ""):
        return plain(f"● {doing}…", ACCENT)
    return plain("● Ready", TONES["good"]) if state.identities else plain("○ Not connected", DIM)


def tabs(names: Sequence[str], current: str, width: int) -> Text:
    """Return the pages' keys and names, as far apart as the width allows."""
    pad = " " if sum(len(name) + 5 for name in names) <= width else ""
    text = Text()
    for number, name in enumerate(names, 1):
        text.append("" if pad else " ")
        if name == current:
            text.append(f"{pad}F{number} {name}{pad}", f"bold {INK} on {ACCENT}")
        else:
            text.append(f"{pad}F{number} ", DIM).append(f"{name}{pad}")
    return text


def last_message(state: State) -> Text:
    last = state.news
    return plain(last.text, TONES[last.tone]) if last else Text()
