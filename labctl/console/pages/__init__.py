"""The console's pages, in the order of a day's work."""

from labctl.console.pages.align import AlignPage
from labctl.console.pages.bench import BenchPage
from labctl.console.pages.calibrate import CalibratePage
from labctl.console.pages.history import HistoryPage
from labctl.console.pages.page import Page
from labctl.console.pages.results import ResultsPage
from labctl.console.pages.run import RunPage
from labctl.console.pages.sample import SamplePage
from labctl.console.pages.setup import SetupPage

PAGES: tuple[type[Page], ...] = (
    BenchPage,
    AlignPage,
    SamplePage,
    CalibratePage,
    RunPage,
    ResultsPage,
    HistoryPage,
    SetupPage,
)
