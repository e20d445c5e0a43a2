import csv
import json
import re

import numpy as np
import pytest
from skrf.io import Touchstone

import labctl
from labctl.cli.terminal import batch_progress, show_comparison, show_result
from labctl.data.readers import read_data
from labctl.data.results import summary
from labctl.report import write_result
from tests.cli.invoking import invoked
from tests.report.results import HOSTILE, made
from tests.support import (
    REFERENCE,
    THIRD_PARTY,
    X_BAND,
    C,
    airy,
    assert_refused,
    between_planes,
    command,
    dataset,
    save,
    save_yaml,
    third_party,
)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_one_bad_file_does_not_stop_the_rest(tmp_path):
    (tmp_path / "more").mkdir()
    save(tmp_path / "=a.s2p", X_BAND, airy(X_BAND, 3e-3, 2))
    save(tmp_path / "more" / "=A.s2p", X_BAND, airy(X_BAND, 3e-3, 5))
    (tmp_path / "more" / "bad.s2p").write_text("# Hz S RI R 50\n1e9 0.1")
    arguments = ["extract", "=a.s2p", "more", "--thickness", "3mm", "--out", "out"]
    assert_refused(command(*arguments, cwd=tmp_path), 2, "bad.s2p, line 2")
    first, second, bad = rows(tmp_path / "out" / "comparison.csv")
    assert [float(each["eps_re"]) for each in (first, second)] == pytest.approx([2, 5])
    assert [each["input"] for each in (first, second, bad)] == ["'=a", "'=A-2", "bad"]
    assert "cut short" in bad["error"]
    assert (tmp_path / "out" / "=A-2" / "report.html").exists()
    assert_refused(command(*arguments, cwd=tmp_path), 2, "nothing is overwritten")


def extract(*arguments):
    return invoked("extract", *arguments)


def verified(folder, eps):
    """A slab of ε = 2 that is expected to have `eps`."""
    folder.mkdir()
    keys = {"sample": {"thickness": "3 mm"}, "model": "dielectric", "expected": {"eps": eps}}
    return dataset(folder, X_BAND, [(airy(X_BAND, 3e-3, 2), {})], **keys)


def test_json_is_all_that_is_printed_and_a_failed_verification_is_status_1(tmp_path):
    done = extract(verified(tmp_path / "a", 2.5), "--json", "--out", tmp_path / "out")
    assert (done.exit_code, done.stderr) == (1, "")
    assert json.loads(done.stdout) == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "The verification failed" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_json_of_a_batch_maps_names_to_summaries_or_errors(tmp_path, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    (tmp_path / "bad.s2p").write_text("# Hz S RI R 50\n1e9 0.1")
    done = extract(verified(tmp_path / "a", 2), tmp_path / "bad.s2p", "--json")
    printed = json.loads(done.stdout)
    assert (done.exit_code, list(printed)) == (2, ["a", "bad"])
    assert printed["a"]["headline"]["parameters"]["eps"]["re"] == pytest.approx(2)
    assert printed["a"]["verification"]["passed"]
    assert done.stderr == f"[1/2] a\n[2/2] bad\nlabctl: {printed['bad']['error']}\n"


def test_a_terminal_gets_a_bar_and_still_sees_errors(capsys, monkeypatch):
    for name, value in {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    with batch_progress(2, on_stderr=False) as finished:
        finished("a", HOSTILE)
        finished("b", None)
    shown = capsys.readouterr()
    assert re.search("Extracting.*2/2", shown.out)
    assert "[2/2]" not in shown.out
    assert shown.err == f"labctl: {HOSTILE}\n"


def test_a_name_stays_text_on_the_terminal(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    facts = summary(made(name=HOSTILE))
    show_result(facts, None)
    show_comparison({HOSTILE: facts})
    with batch_progress(1, on_stderr=False) as finished:
        finished(HOSTILE + "\x1b[2J", None)
    shown = capsys.readouterr().out
    assert shown.count(HOSTILE) == 3
    assert "\x1b" not in shown


def test_overlay_of_the_true_stack_meets_a_measurement_in_a_guide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "a.s2p", X_BAND, airy(X_BAND, 3e-3, 4 - 0.2j, cutoff=C / 2 / 22.86e-3))
    save_yaml(tmp_path / "stack.yaml", {"layers": [{"thickness": "3 mm", "eps": "4-0.2j"}]})
    options = ["--thickness", "3mm", "--fixture", "WR-90", "--model", "dielectric"]
    arguments = ["a.s2p", *options, "--overlay", "stack.yaml"]
    assert "--overlay needs a folder" in extract(*arguments).stderr
    assert extract(*arguments, "--out", "out").exit_code == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "S21 TE, predicted" in page
    assert float(re.search("greatest in S.*?°</td><td>(.*?)<", page)[1]) < 1e-9


def test_keys_on_the_command_line_and_every_export(tmp_path):
    cutoff = C / 2 / 22.86e-3
    slab = airy(X_BAND, 5e-3, 4 - 0.2j, 1.5 - 0.3j, cutoff=cutoff)
    save(tmp_path / "a.s2p", X_BAND, between_planes(X_BAND, slab, 0.02, 0.03, cutoff).conj())
    settings = ["--set", "offsets=[20 mm, 30 mm]", "--set", "time_convention: exp(-iωt)"]
    options = ["--thickness", "5mm", "--fixture", "WR-90", "--export", "touchstone,hfss,cst"]
    done = command("extract", "a.s2p", *settings, *options, "--out", "out", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    out = tmp_path / "out"
    exported = Touchstone(out / "touchstone" / "1_theta0_phi0.s2p").s
    np.testing.assert_allclose(exported[:, :, 0], slab[:, :, 0], atol=1e-9)
    np.testing.assert_allclose(labctl.extract(out / "touchstone")["mu"], 1.5 - 0.3j, atol=1e-7)
    np.testing.assert_allclose(np.loadtxt(out / "hfss" / "eps.tab")[0], [8.2e9, 4, 0.05])
    np.testing.assert_allclose(np.loadtxt(out / "hfss" / "mu_loss_tangent.tab")[0], [8.2e9, 0.2])
    np.testing.assert_allclose(np.loadtxt(out / "cst" / "mu.txt")[-1], [12.4, 1.5, 0.3])


def test_coupling_is_not_dropped_to_fit_a_solvers_table(tmp_path):
    result = labctl.extract(REFERENCE / "omega-demo", "omega")
    with pytest.raises(labctl.InputError, match=r"not for cst: .* only ε and μ"):
        write_result(result, tmp_path, ["cst", "touchstone"])
    again = labctl.extract(tmp_path / "touchstone", "omega")
    np.testing.assert_allclose(again["xi0"], result["xi0"], atol=1e-9)


WRITTEN = ("run.json", "summary.json", "parameters.csv", "response.csv", "matrices.csv")  # by a run
REFUSALS = {
    "_eps.txt": "no table of S-parameters",
    ".prn": "no table of S-parameters",
    "truth.csv": "no table of S-parameters",
    "ansys.ts": "3-port file",
}


def test_every_shared_file_is_read_or_refused_for_its_reason():
    third_party("formats")
    paths = [p for p in THIRD_PARTY.rglob("*.*") if p.suffix not in (".md", ".yaml", ".py", ".npz")]
    paths = [p for p in paths if p.name not in WRITTEN]
    assert len(paths) > 50
    for path in paths:
        if reason := next((why for end, why in REFUSALS.items() if path.name.endswith(end)), None):
            with pytest.raises(labctl.InputError, match=reason):
                read_data([path])
        else:
            assert all(each.s.any() for each in read_data([path])), path.name
