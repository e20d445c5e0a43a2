"""The text behind the help key."""

OVERVIEW = (
    "A day goes like this. Describe your bench once, on Setup (F8). Connect (F1) and align (F2). "
    "Enter the sample (F3), measure the standards (F4), run (F5) and read the result (F6). For "
    "the next sample, return to F3; the calibration is kept. History (F7) compares samples."
)
EVERYWHERE = (
    ("Esc", "stops every axis and the sweep at once, and closes any dialog"),
    ("F1 to F8", "go to a page; so do 1 to 8, outside a field"),
    ("Ctrl-Q", "stops every axis and quits; so does F10. ^ in a key's name stands for Ctrl"),
)
_MOVING = (
    ("c", "connects to the instruments, or disconnects"),
    ("↑ ↓", "choose an axis"),
    ("g", "sends the axis to a position that you type"),
    ("u", "unlocks ← and →, which then jog the axis; s changes their step"),
)
PAGES = {
    "Bench": (
        *_MOVING,
        ("k", "checks the instruments with two sweeps, and offers a small move of each motor"),
        ("h, a", "home the chosen axis, or all of them"),
        ("z", "finds θ = 0 from the peak of the metal plate's reflection"),
    ),
    "Align": (
        *_MOVING,
        ("Space, t", "start or hold the uncorrected live trace, and choose its S-parameter"),
        ("- +", "shorten or lengthen the time gate, in this picture only"),
        ("e, p, m", "ask for the empty holder, the metal plate or the sample"),
    ),
    "Sample": (
        ("Enter", "uses the values and goes on. Leaving the page uses them too"),
        ("↑ ↓", "choose a field. Below the sample come its report's fields, and those of a series"),
        ("Space", "takes the next model, in that field"),
        ("Ctrl-N", "chooses between the latest calibration and a new one"),
        ("Ctrl-R", "discards what you have typed"),
    ),
    "Calibrate": (
        ("Enter", "measures the standards in turn. You are told what to put in the holder"),
        ("↑ ↓, r", "choose a standard, and measure it again"),
        ("PgDn", "shows more of the checks"),
    ),
    "Run": (
        ("Enter", "starts or resumes the run, with any standards that it still needs"),
        ("Space", "pauses after the current sweep"),
        ("x", "aborts the run. Its sweeps are kept, and History can resume it"),
    ),
    "Results": (
        ("↑ ↓", "choose what is plotted. Red marks points that are not valid, yellow a warning"),
        ("v", "changes the view: parameters, response, fit to S, time response, and flags"),
        ("m, s", "extract again with another thickness, model or gate, and save that"),
        ("o", "opens the report in your browser"),
        ("n", "goes on to the next sample"),
    ),
    "History": (
        ("Enter", "opens the chosen run's result, or resumes the run if it is unfinished"),
        ("Space, p", "mark a run to be plotted with the others, and choose the parameter"),
        ("o", "opens the chosen run's report or, if runs are marked, their comparison"),
        ("c", "takes the chosen run's calibration for the next sample"),
    ),
    "Setup": (
        ("↑ ↓", "choose a field, and PgUp and PgDn a section. Typing replaces the field's text"),
        ("Space", "takes the next choice, in a field that has some"),
        ("Ctrl-S", "checks and saves the config, and opens the console again with it"),
        ("Ctrl-R", "discards your changes"),
    ),
}
