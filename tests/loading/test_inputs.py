"""Headers, neighbouring files, YAML and sizes: none may decide or stop a job unseen."""

import unicodedata
from pathlib import Path

import numpy as np
import pytest

import labctl
from labctl.data import files
from labctl.data.readers import read_data
from labctl.data.schemas.dataset import Dataset
from labctl.errors import InputError
from labctl.loading import sources
from labctl.loading.inputs import separate_inputs
from tests.support import X_BAND, airy, save, save_yaml, touchstone_text

F, EPS = X_BAND[::5], 2.6 - 0.02j
S = airy(F, 0.01, EPS)


def commented(folder, *comments):
    text = "".join(f"! {each}\n" for each in comments) + touchstone_text(F, S)
    (path := folder / "slab.s2p").write_text(text, encoding="utf-8")
    return path


def notes_on_the_slab(path, **keys):
    result = labctl.extract(path, "dielectric", **keys)
    np.testing.assert_allclose(result["eps"], EPS, atol=1e-6)
    return " ".join(result.notes)


def test_a_cutoff_in_a_comment_is_noted_with_the_way_to_overrule_it(tmp_path):
    path = commented(tmp_path, "Cutoff frequency: 6.557 GHz")
    notes = " ".join(labctl.extract(path, "dielectric", thickness="10mm").notes)
    assert "waveguide, 22.86" in notes
    assert "--fixture free-space" in notes
    assert "cut-off" not in notes_on_the_slab(path, thickness="10mm", fixture="free-space")


@pytest.mark.parametrize(
    "comments",
    [
        ("Thickness: 9.5 mm", "Sample thickness: 10 mm"),
        ("thickness = 10 mm", "Thickness: 1,0 cm"),
    ],
)
def test_the_samples_own_thickness_is_taken(tmp_path, comments):
    assert "10 mm" in notes_on_the_slab(commented(tmp_path, *comments))


@pytest.mark.parametrize(
    ("comments", "message"),
    [
        (("Thickness: 9.5 mm", "Thickness: 10 mm"), "'Thickness: 9.5 mm' and 'Thickness: 10 mm'"),
        (("thickness = 3,200 um",), "'thickness = 3,200 um', where a comma"),
    ],
)
def test_an_ambiguous_header_is_refused_only_where_it_is_needed(tmp_path, comments, message):
    with pytest.raises(InputError, match=f"{message}.*--thickness"):
        labctl.extract(path := commented(tmp_path, *comments))
    notes_on_the_slab(path, thickness="10mm")


@pytest.mark.parametrize("stem", ["slab_", ""])
def test_one_port_files_take_their_parameters_from_their_names(tmp_path, stem):
    save(tmp_path / f"{stem}S21.s1p", F, S[:, 1:, :1])
    path = save(tmp_path / f"{stem}S11.s1p", F, S[:, :1, :1])
    assert "are read as one sweep" in notes_on_the_slab(path, thickness="10mm")
    (tmp_path / f"{stem}S22.s1p").write_text("")
    assert "S22.s1p: the file is empty" in notes_on_the_slab(path, thickness="10mm")


@pytest.mark.parametrize("numbers", [(11, 12), (11, 12, 13, 21, 22)])
def test_numbered_specimens_are_separate_samples(tmp_path, numbers):
    paths = [save(tmp_path / f"S{n}.s1p", F, S[:, :1, :1] * n / 30) for n in numbers]
    assert separate_inputs([tmp_path]) == paths


def test_two_files_of_one_parameter_are_both_named(tmp_path):
    paths = [save(tmp_path / f"{name}.s1p", F, S[:, :1, :1]) for name in "ab"]
    with pytest.raises(InputError, match=r"a\.s1p and b\.s1p both hold 'S11'"):
        read_data(paths)


def test_a_whole_file_is_not_stopped_by_its_neighbours(tmp_path):
    (tmp_path / "S13.s2p").write_text("")
    notes_on_the_slab(save(tmp_path / "S11.s2p", F, S), thickness="10mm")


def test_hidden_files_are_not_samples(tmp_path):
    for name in ("._slab.s2p", "._dataset.yaml", "~$slab.csv"):
        (tmp_path / name).write_bytes(b"\0\5\x16\7")
    path = commented(tmp_path)
    assert separate_inputs([tmp_path]) == [path]


def test_a_name_is_found_however_its_accents_are_stored(tmp_path):
    save(tmp_path / unicodedata.normalize("NFD", "Prüfling.s2p"), F, S)
    path = save_yaml(tmp_path / "a.yaml", {"measurements": [{"file": "Prüfling.s2p"}]})
    notes_on_the_slab(path, thickness="10mm")


def test_too_many_poses_and_points_are_refused_after_one_file(tmp_path, monkeypatch):
    f = np.linspace(8e9, 12e9, 2001)
    save(tmp_path / "a.s2p", f, airy(f, 0.01, EPS))
    (tmp_path / "b.s2p").write_bytes((tmp_path / "a.s2p").read_bytes())
    content = {"measurements": [{"file": "a.s2p"}] + [{"file": "b.s2p"}] * 2000}
    read = []
    monkeypatch.setattr(sources, "read_data", lambda x, **_: read.append(x) or read_data(x))
    with pytest.raises(InputError, match="2,001 poses of 2,001 points are too many"):
        labctl.extract(save_yaml(tmp_path / "a.yaml", content), thickness="10mm")
    assert len(read) == 1


def load(folder, text, overrides=None):
    (folder / "a.yaml").write_text(text, encoding="utf-8")
    return Dataset.load(folder / "a.yaml", overrides)


def test_yaml_merges_keys_that_are_not_given(tmp_path):
    text = "measurements:\n- &a {file: a.s2p, Theta: 30, phi: 5}\n- {<<: *a, theta: 40}"
    second = load(tmp_path, text).measurements[1]
    assert (second.file, second.theta, second.phi) == ("a.s2p", 40, 5)
    for merged in ("3", "*a"):
        with pytest.raises(InputError, match=r"<< takes keys|too deeply"):
            load(tmp_path, f"sample: &a {{<<: {merged}}}")


def test_an_override_reaches_into_a_list(tmp_path):
    text = "measurements: [{file: a.s2p}, {file: b.s2p}]"
    assert load(tmp_path, text, {"measurements.2.theta": 9}).measurements[1].theta == 9
    with pytest.raises(InputError, match="items 1 to 2"):
        load(tmp_path, text, {"measurements.0.theta": 9})


@pytest.mark.parametrize("name", ["sample", "thru", "Line", "new", "x1"])
def test_a_backslash_in_double_quotes_is_explained(tmp_path, name):
    with pytest.raises(InputError, match=r"line 1.*forward slashes or in single quotes"):
        load(tmp_path, f'measurements: [{{file: "raw\\{name}.s2p"}}]')


def test_a_replace_that_a_scanner_blocks_is_tried_again(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(13, "Access is denied")] * 3

    def blocked(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", blocked)
    files.write_text(tmp_path / "run.json", "first")
    refusals += [PermissionError(13, "Access is denied")] * 3
    monkeypatch.setattr("labctl.writing._REPLACE_PATIENCE_S", -1)
    with pytest.raises(InputError, match="close any program that has it open"):
        files.write_text(tmp_path / "run.json", "second")
    assert (tmp_path / "run.json").read_text() == "first"
