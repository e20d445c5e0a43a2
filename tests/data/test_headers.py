"""A header that is a little off is refused, and is never read as another S-parameter."""

import re

import numpy as np
import pytest

import labctl
from labctl.data.readers import read_data
from labctl.data.readers.columns import Part, parse_column
from labctl.errors import InputError
from tests.data.test_exports import EXPORTS, read, rows
from tests.data.test_tables import ENTRIES, SPELLINGS, F, S, table
from tests.data.test_touchstone import ROWS, VERSION_2
from tests.support import ROOT, C, airy

PAIRS = [x for i, j in ENTRIES for x in (S[:, i - 1, j - 1].real, S[:, i - 1, j - 1].imag)]
MDIF = (
    "BEGIN ACDATA\n# GHz S RI R 50\n% F n11x n11y n21x n21y n12x n12y n22x n22y\n"
    f"{rows(F / 1e9, *PAIRS, separator=' ')}END\n"
)
ANRITSU = (
    "!TRACE:,TRACE.1,TRACE.2,TRACE.3,TRACE.4\n!PARAMETER:,S11,S21,S12,S22\n"
    "FREQ1.GHZ,REAL1,IMAG1,REAL2,IMAG2,REAL3,IMAG3,REAL4,IMAG4\n" + rows(F / 1e9, *PAIRS)
)
TEXTS = {"mdif": MDIF, "anritsu": ANRITSU} | {
    name: SPELLINGS[name] for name in ("plain", "blanks", "bars-and-bare-phase")
}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("holds-degrees.mdf", "not in the format RI"),
        ("lost-letter.mdf", "'n21x n21y'"),
        ("lost-last-letter.mdf", "'n22x n22y'"),
    ],
)
def test_an_mdif_that_is_a_little_off_is_refused(name, message):
    with pytest.raises(InputError, match=f"{name}, line 1: .*{message}"):
        labctl.extract(EXPORTS / name, "none")


def test_a_trace_of_two_words_does_not_shift_the_others():
    (found,) = labctl.extract(EXPORTS / "two-word-trace.csv", "none").response
    assert found["shielding_te_db"][5] == pytest.approx(0.9642)


@pytest.mark.parametrize("first", ["", "User 1", '"b2/a1, 1"'])
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("has_trace_row", [True, False])
def test_every_trace_keeps_its_cell(tmp_path, first, separator, has_trace_row):
    text = ANRITSU.replace(",", separator).replace("S11", first)
    (sweep,) = read(tmp_path, text if has_trace_row else text.partition("\n")[2])
    np.testing.assert_allclose(sweep.s, S * [[0, 1], [1, 1]])


@pytest.mark.parametrize("row", [",S21,S12,S22", " User 1 S21 S12 S22", ",b2/a1,1,S21,S12,S22"])
def test_parameters_that_do_not_match_the_traces_are_refused(tmp_path, row):
    with pytest.raises(InputError, match="line 2: the row !PARAMETER:"):
        read(tmp_path, ANRITSU.replace(",S11,S21,S12,S22", row))


@pytest.mark.parametrize("name", TEXTS)
def test_no_lost_character_or_stray_blank_moves_a_parameter(tmp_path, name):
    text, refused = TEXTS[name], 0
    end = re.search(r"\n8", text).start()
    for place in range(end):
        for damaged in (text[:place] + text[place + 1 :], f"{text[:place]} {text[place:]}"):
            try:
                (sweep,) = read(tmp_path, damaged)
            except InputError:
                refused += 1
                continue
            held = sweep.s.any(axis=0)
            assert np.allclose(sweep.s[:, held], S[:, held], atol=1e-9), damaged[:end]
    assert refused


def test_a_list_of_traces_may_be_quoted_and_padded(tmp_path):
    text = re.sub(r"[^,\n]+", r'"\g<0>  "', ANRITSU)
    np.testing.assert_allclose(read(tmp_path, text)[0].s, S)


def test_a_list_of_modes_is_read_whole_or_refused(tmp_path):
    text = (EXPORTS / "cst-mode-2.s2p").read_text()
    assert read(tmp_path, text.replace("mode 2", "mode 2 (TM)"), "a.s2p")[0].polarization == "TM"
    with pytest.raises(InputError, match="its comments list modes"):
        read(tmp_path, text.replace("port 2 =", "port =").replace("Zmax", "Zmin"), "a.s2p")


def test_a_header_with_no_rows_is_refused_for_that(tmp_path):
    with pytest.raises(InputError, match="holds no rows of numbers"):
        read(tmp_path, SPELLINGS["plain"].partition("\n")[0])


def test_a_variable_that_cannot_be_read_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="line 1: expected a line like 'VAR theta = 30'"):
        read(tmp_path, f"VAR theta 30\n{MDIF}")


def test_a_misspelt_order_of_a_two_port_is_refused(tmp_path):
    text = "\n".join([*VERSION_2, *ROWS]).replace("21_12", "21_1")
    with pytest.raises(InputError, match="write 21_12 or 12_21"):
        read(tmp_path, text, "a.ts")


def test_a_misspelt_part_is_not_taken_for_a_magnitude(tmp_path):
    (tmp_path / "a.csv").write_text(SPELLINGS["plain"].replace("S11 Im", "S11 m"))
    with pytest.raises(InputError, match="'S11 Re' has no partner"):
        labctl.extract(tmp_path / "a.csv", "none")


def test_mdif_halves_go_by_their_letters(tmp_path):
    (sweep,) = read(tmp_path, MDIF.replace("n11x n11y", "n11y n11x"))
    np.testing.assert_allclose(sweep.s[:, 0, 0], 1j * S[:, 0, 0].conj())


@pytest.mark.parametrize(
    "text",
    [
        f"VAR theta_rad=0.5236\n{MDIF}",
        f"VAR theta_rad(real) = 0.5236\n{MDIF}",
        f"VAR theta（real）＝ 30\n{MDIF}",
        f"! theta＝３０\n{SPELLINGS['touchstone']}",
        f"VAR theta[rad] = 0.5236\n{MDIF}",
        f"VAR theta = 0.5236 rad\n{MDIF}",
        f"VAR theta_deg(1) = 30\n{MDIF}",
        f"#Parameters = {{theta_rad=0.5236}}\n{SPELLINGS['plain']}",
        "Scan Theta [Deg]," + SPELLINGS["plain"].strip().replace("\n", "\n30,"),
        f"! theta_rad = 0.5236\n{SPELLINGS['touchstone']}",
        SPELLINGS["citi-list"]
        .replace("VAR Freq", "VAR theta_rad MAG 1\nVAR Freq")
        .replace("VAR_LIST_BEGIN", "VAR_LIST_BEGIN\n0.5236\nVAR_LIST_END\nVAR_LIST_BEGIN"),
    ],
    ids=lambda text: text[:24],
)
def test_an_angle_is_in_the_unit_that_its_name_gives(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    assert labctl.extract(tmp_path / "a.txt", "none").poses[0].theta == pytest.approx(30, abs=1e-3)


def test_degrees_are_no_imaginary_parts_in_any_format(tmp_path):
    with pytest.raises(InputError, match="'S11 Im' holds degrees"):
        read(tmp_path, table("f (GHz)", 1e9, {"mag": "S{}{} Re", "deg": "S{}{} Im"}))
    with pytest.raises(InputError, match="not in the format MAGANGLE"):
        read(tmp_path, SPELLINGS["citi-list"].replace(" RI", " MAGANGLE"))


@pytest.mark.parametrize(
    ("ending", "part"),
    [
        ("(theta=30) [Real/Imaginary Part] [Re]", Part.REAL),
        ("(phi=0; theta=30) [Real/Imaginary Part] [Im]", Part.IMAGINARY),
        ("(theta=30, phi=-45) [Magnitude]", Part.MAGNITUDE),
        ("(theta=30) [Magnitude/Phase] [Mag]", Part.MAGNITUDE),
        ("(theta=30) [Magnitude in dB] [Mag]", Part.DECIBELS),
        ("(theta=30) [Magnitude] [dB]", Part.DECIBELS),
        ("(theta=30) [Phase] [rad]", Part.PHASE),
        ("(theta=30) [Impedance View] [Re]", Part.OTHER),
    ],
)
def test_the_last_bracket_says_which_part_a_column_holds(ending, part):
    column = parse_column(f"SZmin(2),Zmax(2) {ending}")
    assert (column.part, dict(column.variation)["theta"]) == (part, 30)
    assert column.entry == (("zmin", 2), ("zmax", 2))


def test_exact_zeros_are_entries_that_were_not_measured(tmp_path):
    zeroed = rows(F / 1e9, *PAIRS[:4], *[0 * F] * 4, separator=" ")
    bare = rows(F / 1e9, S[:, 0, 0], S[:, 1, 0], 0 * F, 0 * F)
    for text in (MDIF[: MDIF.index("8.0")] + zeroed + "END", f"f (GHz),S11,S21,S12,S22\n{bare}"):
        np.testing.assert_allclose(read(tmp_path, text)[0].s, S * [1, 0])


def save_pulses(folder, header="", offset=0):
    """A pulse with and without 0.5 mm of a slab. The sample's record starts later."""
    picoseconds = np.arange(1200) * 0.05
    field = (picoseconds - 10) * np.exp(-(((picoseconds - 10) / 0.3) ** 2))
    f = np.fft.rfftfreq(1200, 0.05e-12).clip(min=1)
    ratio = airy(f, 0.5e-3, 3.85 - 0.02j)[:, 1, 0] * np.exp(2j * np.pi * f * 0.5e-3 / C)
    passed = np.fft.irfft(np.fft.rfft(field) * ratio)
    for seed, (name, values) in enumerate({"reference.txt": field, "sample.txt": passed}.items()):
        values = offset + values + np.random.default_rng(seed).normal(0, 1e-5, 1200)
        np.savetxt(folder / name, np.transpose([picoseconds, values])[40 * seed :], header=header)


@pytest.mark.parametrize(
    ("header", "offset"), [("", 0), ("", 2), ("Time_abs/ps Signal/nA", 0), ("Delay[ps] EO", 0)]
)
def test_pulses_are_refused_as_pulses(tmp_path, header, offset):
    save_pulses(tmp_path, header, offset)
    with pytest.raises(InputError, match=r"a pulse in time.*'Pulses in time' in the manual"):
        read_data([tmp_path / "sample.txt"])


def test_levels_with_no_header_are_not_taken_for_a_pulse(tmp_path):
    f = np.linspace(8, 12, 201)
    with pytest.raises(InputError, match="no table of S-parameters"):
        read(tmp_path, rows(f, -0.1 - 30 / (1 + ((f - 10) / 0.02) ** 2)))


def test_the_manuals_lines_turn_two_pulses_into_the_slab(tmp_path, monkeypatch):
    save_pulses(tmp_path)
    monkeypatch.chdir(tmp_path)
    manual, names = (ROOT / "docs" / "files.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"### Pulses in time.*?```python(.*?)```", manual, re.DOTALL)[1], names)
    np.testing.assert_allclose(names["result"]["eps"], 3.85 - 0.02j, atol=0.005)
    assert names["result"].valid.all()


@pytest.mark.parametrize(
    ("comment", "is_marked"), [("SIMULATED S", True), ("Simulated in X", False)]
)
def test_a_file_that_labctl_simulated_keeps_its_mark(tmp_path, comment, is_marked):
    rows = "".join(f"{f} 0.3 0 0 -0.9 0 -0.9 0.3 0\n" for f in range(8, 13))
    (path := tmp_path / "slab.s2p").write_text(f"! {comment}\n# GHz S RI R 50\n{rows}")
    assert labctl.extract(path, "none").is_simulated is is_marked
    assert labctl.extract(labctl.load(path), "none").is_simulated is is_marked
