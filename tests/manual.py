"""Follows a page of the manual as its reader would, in the working folder.

A block's language says what happens to it:

- `sh`: each line that starts with `labctl` must succeed.
- `text`: the block before it must have printed these lines, in this order. `…` stands for any text.
- `python`: it runs, with the names of the page's earlier blocks.
- any language with `title="NAME"`: it is saved as that file. If `labctl init` wrote the file, the
  block is an excerpt, and must agree with it.
"""

import re
import shlex
from pathlib import Path

import yaml

from tests.cli.invoking import invoked

BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
NUMBER = r"-?\d+(?:\.\d+)?"
FIGURE = re.compile(rf"({NUMBER})(?: ± ({NUMBER}))?")


def follow(page: Path) -> int:
    """Carry out the page's blocks, and return how many commands and programs ran."""
    output_of("labctl init")
    printed, names, count = iter(()), {}, 0
    for language, title, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            save_or_compare(Path(title), block)
        elif language == "sh":
            commands = [line for line in block.splitlines() if line.startswith("labctl ")]
            printed = iter([line for each in commands for line in output_of(each)])
            count += len(commands)
        elif language == "text":
            for shown in block.splitlines():
                assert any(agrees(shown, line) for line in printed), f"not printed: {shown}"
        elif language == "python":
            exec(block, names)
            count += 1
    return count


def output_of(command: str) -> list[str]:
    done = invoked(*shlex.split(command)[1:])
    print(done.output)  # which pytest shows after a failure
    assert done.exit_code == 0, command
    return done.stdout.splitlines()


def save_or_compare(path: Path, block: str) -> None:
    if not path.exists():
        path.write_text(block, encoding="utf-8")
        return
    whole = yaml.safe_load(path.read_text(encoding="utf-8"))
    for key, value in yaml.safe_load(block).items():
        assert whole[key] == value, f"{path} has another {key}"


def agrees(shown: str, printed: str) -> bool:
    """Say whether two lines have the same words, and nearly the same numbers."""
    parts = FIGURE.split(" ".join(shown.split()))
    words = [re.escape(each).replace("…", ".*?") for each in parts[::3]]
    found = re.fullmatch(FIGURE.pattern.join(words), " ".join(printed.split()))
    if not found:
        return False
    figures = zip(parts[1::3], parts[2::3], found.groups()[::2], found.groups()[1::2], strict=True)
    return all(is_near(*each) for each in figures)


def is_near(shown: str, shown_sd: str | None, value: str, sd: str | None) -> bool:
    difference = abs(float(value) - float(shown))
    if shown_sd:
        return difference <= 3 * float(shown_sd) and 0.5 <= float(sd or 0) / float(shown_sd) <= 2
    return difference <= 0.03 * abs(float(shown)) if "." in shown else difference == 0
