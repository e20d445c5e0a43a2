"""Makes images/report.png from the simulated demo. It needs Chromium on the PATH."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "report.png"
OPTIONS = (
    "--headless",
    "--no-sandbox",  # which does not start as root
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-background-networking",
    "--hide-scrollbars",
    "--disable-lcd-text",
    "--window-size=1150,2350",
    "--virtual-time-budget=20000",
)


def main() -> None:
    if not (browser := shutil.which("chromium") or shutil.which("chrome")):
        sys.exit("Chromium is not on the PATH; install it")
    with tempfile.TemporaryDirectory() as folder:
        run, shot, profile = (Path(folder, name) for name in ("run", "shot.png", "profile"))
        subprocess.run([sys.executable, "-m", "labctl", "run", "--out", run], check=True)
        places = (f"--user-data-dir={profile}", f"--screenshot={shot}")
        subprocess.run([browser, *OPTIONS, *places, (run / "report.html").as_uri()], check=True)
        with Image.open(shot) as image:
            whole = above_last_gap(image.convert("RGB"))
            whole.quantize(256, Image.Quantize.MAXCOVERAGE).save(IMAGE, optimize=True)


def above_last_gap(image: Image.Image, gap: int = 18) -> Image.Image:
    """Cut where that many rows are blank, so that no plot is cut through."""
    is_blank = np.all(np.asarray(image) == 255, axis=(1, 2))
    starts = np.flatnonzero(np.convolve(is_blank, np.ones(gap), "valid") == gap)
    return image.crop((0, 0, image.width, int(starts[-1]) + gap))


if __name__ == "__main__":
    main()
