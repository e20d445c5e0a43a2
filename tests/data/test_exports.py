"""Files as analysers, solvers and people really write them. Those in exports/ are synthetic."""

from pathlib import Path

import numpy as np
import pytest
import skrf
from skrf.io import Mdif, Touchstone
from skrf.networkSet import NetworkSet

import labctl
from labctl.data.readers import read_data
from labctl.data.readers.columns import Part, parse_column
from labctl.errors import InputError
from tests.support import noisy

EXPORTS = Path(__file__).parent / "exports"
F = np.linspace(8e9, 12e9, 7)
S = noisy(np.zeros((7, 2, 2)), 0.3)


def read(folder, text, name="slab.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return read_data([folder / name])


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("name", "keys", "note"),
    [
        ("anritsu.csv", {}, ""),
        ("stray-tabs.csv", {}, ""),
        ("metas-nan.txt", {}, "no uncertainty in 1 of its rows, the first at 8.2 GHz"),
        ("ports-3-4.csv", {}, "only ports 3 and 4, read as the front and the back"),
        ("ports-3-4.csv", {"ports": ["front", "back"]}, ""),
        ("renormalised.s2p", {"reference_impedance": "50 ohm"}, ""),
        ("cst-mode-2.s2p", {}, "The polarization is TM"),
        ("cst-two-modes.s2p", {"stack.backing": "metal"}, ""),
        ("cst-real-imaginary.txt", {"stack.backing": "metal"}, "angles of incidence"),
        ("four-port.mdf", {}, ""),
        ("lone_S21.s1p", {}, "read as the transmission S21"),
    ],
)
def test_each_export_gives_the_slab(name, keys, note):
    result = labctl.extract(EXPORTS / name, thickness="3mm", keys=keys)
    assert result.model == "dielectric"
    assert result.valid.all()
    assert abs(result["eps"] - (4.3 - 0.08j)).max() < 0.05
    assert note in " ".join(result.notes)


def test_a_negated_phase_gives_the_sheet():
    stack = {"back": [{"thickness": "2 mm", "eps": "4.2-0.084j"}], "backing": "metal"}
    result = labctl.extract(EXPORTS / "negated-phase.csv", "sheet", keys={"stack": stack})
    ratio = result.frequency_hz / 5.5e9
    np.testing.assert_allclose(result["z_s"], 20 + 900j * (ratio - 1 / ratio), rtol=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "1-mag(S(1,1))",
        "mag(S(1,1))^2 []",
        "2*re(S11)",
        "re(-S(1,1))",
        "im(conj(S(1,1)))",
        "cang_deg(S(2,1))+180 [deg]",
        "arg(S(2,1))/pi",
        "dB(S(2,1))-dB(S(1,1))",
        "S21/S11 Phase (deg)",
        "|S21|²",
    ],
)
def test_arithmetic_in_a_name_is_seen(name):
    assert parse_column(name).part is Part.EXPRESSION


@pytest.mark.parametrize(
    "name",
    [
        "20*log10(mag(S21))",
        "re(S(1,1)) [] - Setup1",
        "dB(S(FloquetPort1:1,FloquetPort2:1)) [] - w='-2mm'",
        "ang_deg(S(Port-1,Port-2)) [deg]",
        "Trc1-S21 Re",
        "S21 Phase (-180..180 deg)",
        "arg(S21)/deg",
        "|S21| (-)",
    ],
)
def test_other_punctuation_is_not_arithmetic(name):
    column = parse_column(name)
    assert column.part not in (Part.EXPRESSION, Part.OTHER)
    assert column.sign == 1


def test_an_expression_is_refused_only_where_it_is_needed(tmp_path):
    s = S[:, 0, 0]
    text = rows(F, s.real, s.imag, 1 - abs(s))
    (sweep,) = read(tmp_path, "Freq [Hz],re(S11),im(S11),1-mag(S11)\n" + text)
    np.testing.assert_allclose(sweep.s[:, 0, 0], s)
    with pytest.raises(InputError, match=r"'2\*im\(S11\)' is an expression"):
        read(tmp_path, "Freq [Hz],re(S11),2*im(S11),1-mag(S11)\n" + text)


def test_full_width_characters_are_read_as_their_twins(tmp_path):
    (sweep,) = read(
        tmp_path, "Freq [GHz],re（S（1,1））,im（S（1,1））\n８．２,0.5,0.1\n9,0.4,0.2\n"
    )
    assert (sweep.frequency_hz[0], sweep.s[0, 0, 0]) == (8.2e9, 0.5 + 0.1j)


def test_anritsus_traces_go_by_their_numbers(tmp_path):
    head = "!TRACE:,TRACE.2,TRACE.4,TRACE.5\n!PARAMETER:,S21,S11,B1/A2\n" + "!OTHER: 1\n" * 12
    names = ",".join(f"FREQ{n}.GHZ,REAL{n},IMAG{n}" for n in (2, 4, 5))
    traces = S[:, 1, 0], S[:, 0, 0], S[:, 1, 1]
    columns = [x for each in traces for x in (F / 1e9, each.real, each.imag)]
    (sweep,) = read(tmp_path, f"{head}PNT,{names}\n" + rows(range(1, 8), *columns))
    np.testing.assert_allclose(sweep.s, S * [1, 0])


def test_anritsus_levels_alone_are_refused_for_their_phase(tmp_path):
    text = "!PARAMETER:,S21\nPNT,FREQ1.GHZ,LOGMAG1\n" + rows(range(1, 8), F / 1e9, -F / 1e10)
    with pytest.raises(InputError, match="no phase"):
        read(tmp_path, text)


@pytest.mark.parametrize("ports", [1, 2, 4])
@pytest.mark.parametrize("form", ["ri", "ma", "db"])
def test_mdif_that_scikit_rf_writes_is_read(tmp_path, ports, form):
    s = {theta: noisy(np.zeros((7, ports, ports)), 0.3, theta) for theta in (0, 30)}
    networks = [skrf.Network(f=F, f_unit="Hz", s=s[x], name="a", params={"theta": x}) for x in s]
    Mdif.write(NetworkSet(networks), str(tmp_path / "a.mdf"), form=form)
    sweeps = read_data([tmp_path / "a.mdf"])
    assert [each.variation for each in sweeps] == [{"theta": 0}, {"theta": 30}]
    for sweep, truth in zip(sweeps, s.values(), strict=True):
        np.testing.assert_allclose(sweep.s, truth, atol=1e-9)


def typed_block(s, variable):
    names = "% freq(real) S[2,1](complex)\n% PortZ[1](complex) S[1,1](complex)\n"
    numbers = [
        f"{f} {t.real} {t.imag}\n 50 0 {r.real} {r.imag}\n"
        for f, (r, t) in zip(F, s[..., 0], strict=True)
    ]
    return f"VAR {variable}\nBEGIN SP1.SP\n{names}{''.join(numbers)}END\n"


def test_mdif_with_typed_columns_and_blocks_that_only_text_tells_apart(tmp_path):
    text = typed_block(S, 'lot(2) = "a"') + typed_block(-S, 'lot(2) = "b"')
    first, second = read(tmp_path, text, "a.txt")
    np.testing.assert_allclose(first.s, S * [1, 0])
    np.testing.assert_allclose(second.s, -first.s)
    assert second.variation == {"block": 2}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("END\n", "", "no END"), (" 50 0", " 50", "line 5: expected 7 numbers"), (" 50 ", " x ", "")],
)
def test_a_damaged_mdif_is_refused(tmp_path, old, new, message):
    text = typed_block(S, "w(real) = 2").replace(old, new, 1).replace(" x ", " x 1 ")
    with pytest.raises(InputError, match=message or "cut short"):
        read(tmp_path, text, "a.mdf")


@pytest.mark.parametrize("seed", range(40))
def test_plain_touchstone_rows_are_read_as_scikit_rf_reads_them(tmp_path, seed):
    random = np.random.default_rng(seed)
    ports, points = random.choice([1, 2, 4]), random.choice([1, 2, 30, 900])
    unit, form = random.choice(["Hz", "kHz", "MHz", "GHz"]), random.choice(["RI", "MA", "DB"])
    f = np.cumsum(random.uniform(1e7, 1e9, points)) / 1e3 ** "HkMG".index(unit[0])
    s = noisy(np.zeros((points, ports**2)), 0.3, seed)
    size = 20 * np.log10(abs(s)) if form == "DB" else abs(s)
    pairs = np.stack((s.real, s.imag) if form == "RI" else (size, np.angle(s, deg=True)), axis=-1)
    style, gap = random.choice([".17g", ".6e", "+.9E", ".8f"]), random.choice([" ", "\t", "   "])
    lines = ["! a comment", f"# {unit} S {form} R 50"]
    for frequency, record in zip(f, pairs.reshape(points, 4 if ports == 4 else 1, -1), strict=True):
        text = "\n".join(gap + gap.join(format(x, style) for x in row) for row in record)
        lines += [f"{frequency:.12g}{text}", *["! between rows", ""] * (random.random() < 0.01)]
    (path := tmp_path / f"a.s{ports}p").write_text("\n".join(lines) + "\n" * (seed % 3))
    (sweep,), theirs = read_data([path]), Touchstone(path)
    assert np.array_equal(sweep.frequency_hz, theirs.f)
    np.testing.assert_allclose(sweep.s, theirs.s, rtol=0, atol=1e-15)
