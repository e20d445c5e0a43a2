"""Everything behind the pages. It holds no widget."""

from pathlib import Path
from typing import Self

from labctl.bench.config import ConfigFile, demo_config
from labctl.bench.config.hardware import SIMULATED
from labctl.console.archive import Archive
from labctl.console.entry import is_all_simulated
from labctl.console.measuring import Measuring
from labctl.console.state import State
from labctl.console.station import Station


class Lab:
    """A context manager. However it is left, every axis is stopped."""

    def __init__(self, config: Path, runs: Path, is_just_saved: bool = False) -> None:
        """Load the config, and raise `InputError` if it cannot be run."""
        file = ConfigFile.load(config)
        self.state = State(file, is_simulated=file.config.analyser.resource == SIMULATED)
        self._opening = f"The setup is saved in {config}. " if is_just_saved else ""
        self.station = Station(self.state, runs)
        self.archive = Archive(self.state, runs)
        self.measuring = Measuring(self.state, self.station, self.archive)

    def __enter__(self) -> Self:
        self.station.worker.start()
        self.archive.start()
        file = self.state.file
        if is_all_simulated(file.config):
            is_demo = file.path == demo_config()
            step = "F8 sets up your own bench" if is_demo else "F3 enters a sample"
            self.station.connect(f"{self._opening}{step}, and F9 gives help.")
        else:  # connecting sets the analyser up, and someone may only want to look at results
            self.state.say(f"{self._opening}Press c to connect. Nothing moves until you say so.")
        return self

    def __exit__(self, *exception: object) -> None:
        self.station.worker.close()
        self.archive.close()

    def farewell(self) -> str:
        """Return how to go on with a run that is left unfinished, or else nothing."""
        state = self.state
        if state.folder is None or state.is_finished:
            return ""
        return (
            f"The run in {state.folder} has {len(state.done)} of its {len(state.steps)} sweeps. To "
            "go on with it, choose it in the console's History (F7), or use: "
            f'labctl run --out "{state.folder}" --resume'
        )

    def stop(self) -> None:
        """Stop every axis. Any thread may call this, and so may a signal's handler."""
        self.station.worker.stop()
