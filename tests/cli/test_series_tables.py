import numpy as np
import pandas
import pytest

import labctl
from labctl.errors import InputError
from labctl.series.files import extract_series, keep_series
from labctl.series.statistics import Quantity, Series, Variable, _outliers
from labctl.series.table import in_natural_order, read_table, rows_of, table_at
from labctl.series.wording import findings
from tests.cli.invoking import invoked
from tests.series_samples import LOT_KEYS, write_lot, write_slab


def test_the_lossy_coupon_of_a_lot_fails_and_the_statistics_are_those_of_the_rows(tmp_path):
    table, truth = write_lot(tmp_path, 7, lossy=4)
    with table.open("a", encoding="utf-8") as file:
        file.write("lost.s2p,1 mm,=cmd|<b>\n")
    series = extract_series(read_table(table, LOT_KEYS), out := tmp_path / "out")
    keep_series(series, out, table.name)

    rows = pandas.read_csv(out / "comparison.csv")
    assert rows["passed"].tolist() == [1, 1, 1, 0, 1, 1, 1, 0]
    assert rows["outlier"].tolist() == [0, 0, 0, 1, 0, 0, 0, 0]
    assert "lot.csv, line 9" in rows["error"][7]
    assert rows["fields.panel"][7] == "'=cmd|<b>"
    assert np.allclose(rows["eps_re"][:7], truth.real, atol=2e-3)
    found = pandas.read_csv(out / "statistics.csv", index_col="quantity").loc["eps_re"]
    wanted = rows["eps_re"].agg(["count", "mean", "std", "min", "max"])
    assert np.allclose(found[["n", "mean", "sd", "min", "max"]], wanted)
    page = (out / "comparison.html").read_text(encoding="utf-8")
    assert "6 of 8 passed. Failed: c4." in page
    assert page.count('<tr class="bad"') == 2
    assert "=cmd|&lt;b&gt;" in page
    assert [each.name for each in out.rglob("*.html")] == ["comparison.html"]


def test_the_command_takes_a_table_and_a_folder_skips_it(tmp_path):
    table, _ = write_lot(tmp_path, 1, lossy=1)
    limit = "limits=[{quantity: df, max: 0.006}]"
    done = invoked(
        "extract", table, "--model", "dielectric", "--set", limit, "--out", tmp_path / "o"
    )
    assert (done.exit_code, "0 of 1 passed" in done.output) == (1, True)
    done = invoked("extract", tmp_path, "--model", "dielectric", "--thickness", "1.5mm")
    assert (done.exit_code, "lot.csv, which is a series" in done.output) == (0, True)


def test_a_dataframe_gives_one_with_its_index_a_slope_and_the_repeatability(tmp_path):
    random, celsius = np.random.default_rng(1), np.repeat([-40, 20, 80], 2)
    truth = 3.6 + 2e-4 * celsius + np.tile([0.004, -0.004], 3)
    files = [tmp_path / f"{i}.s2p" for i in range(6)]
    for path, eps in zip(files, truth, strict=True):
        write_slab(path, eps - 0.01j, 1.5e-3, random)
    columns = {
        "file": files,
        "thickness (mm)": 1.5,
        "fields.T": celsius,
        "fields.mounting": [1, 2] * 3,
    }
    frame, keys = pandas.DataFrame(columns, index=list("abcdef")), dict(LOT_KEYS)

    found = labctl.extract(frame[:2], keys=keys)
    assert found["fields.T"].to_dict() == {"a": -40, "b": -40}
    assert np.allclose(found["eps_re"], truth[:2], atol=1e-3)
    series = extract_series(rows_of(frame, keys))
    dk = series.statistics(series.main[0])
    assert dk["slope"] == pytest.approx(2e-4, rel=0.05)
    assert dk["repeatability"] == pytest.approx(0.004 * np.sqrt(2), rel=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffFile,Thickness,fields.T\r\nsub\\a.s2p,1.524 mm,-40.5\r\n,,\r\n",
        "Lot 7;;\n\nfile;thickness [mm];fields.T\nsub/a.s2p;1,524;-40,5\n",
        ',file,thickness_mm,fields.T,\n0,"sub/a.s2p", 1.524,-40.5,\n',
        "fields.T\tfile\tthickness\n-40.5\tsub/a.s2p\t1.524 mm\n",
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, text):
    (path := tmp_path / "lot.csv").write_bytes(text.encode())
    (row,) = read_table(table_at(path), {"sample.thickness": "9 mm", "model": "none"})
    assert row.source == tmp_path / "sub" / "a.s2p"
    assert row.keys == {"model": "none", "thickness": "1.524 mm", "record.fields.T": "-40.5"}


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("file,temperature\na.s2p,20\n", "name it fields.temperature"),
        ("file,thicknes\na.s2p,2 mm\n", "did you mean thickness"),
        ("file,thickness\na.s2p,1,5 mm\n", "line 2: '5 mm' stands in a column that has no name"),
        ("file,theta,Theta\na.s2p,1,2\n", "twice"),
        ("file,theta\na.s2p,1\n,2\n", "line 3: names no file"),
        ("path,theta\na.s2p,1\n", "no column is named file"),
        ("file,theta\n", "has 0 rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, fault):
    (path := tmp_path / "lot.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=fault):
        labctl.extract(path)


@pytest.mark.parametrize(
    "text",
    [
        "File,slab.csv\nFreq (Hz),S21 (dB),S21 (deg)\n1e9,-1,20\n2e9,-1,30\n",
        "file,frequency_hz,s21_re,s21_im\na.s2p,1e9,0.5,0.1\na.s2p,2e9,0.5,0.2\n",
        "! from slab.s2p\n1e9,0.5,0.1\n2e9,0.5,0.2\n",
    ],
)
def test_a_data_file_that_names_a_file_is_no_table(tmp_path, text):
    (path := tmp_path / "slab.csv").write_text(text, encoding="utf-8")
    assert table_at(path) is None


def test_numbers_in_listed_names_sort_as_numbers_and_a_chosen_order_stays(tmp_path):
    def ordered(names):
        return [each.name for each in in_natural_order([tmp_path / x for x in names])]

    assert ordered(["c-1", "c-10", "c-2"]) == ["c-1", "c-2", "c-10"]
    assert ordered(["t_-10", "t_-40", "t_125", "t_23"]) == ["t_-40", "t_-10", "t_23", "t_125"]
    assert ordered(["c2", "c10", "c1"]) == ["c2", "c10", "c1"]


@pytest.mark.parametrize("axes", [0, 1, 2])
def test_outliers_are_rare_in_normal_data_and_a_planted_one_is_found(axes):
    random, places = np.random.default_rng(axes), np.indices((6, 6)).reshape(2, -1) * 1.0
    along = [[], [np.arange(36.0)], places][axes]
    variables, false = [Variable("x", "", each) for each in along], 0
    for _ in range(40):
        values = random.normal(size=36) + 3 * np.sum(along, axis=0)
        false += _outliers(Quantity("q", "", values, 0 * values, True), variables).any()
        values[14] += 20
        assert _outliers(Quantity("q", "", values, 0 * values, True), variables)[14]
    assert false <= 3


@pytest.mark.parametrize("odd", ["n/a", "40-", "296 K", "(40)"])
def test_a_cell_that_is_no_number_of_its_field_is_left_out_and_named(odd):
    frame = pandas.DataFrame({"file": list("abcd"), "fields.T": ["-10 °C", "23", "85 °C", odd]})
    series = Series(rows_of(frame, {}), ["unread"] * 4)
    assert np.array_equal(series.axes[0].values, [-10, 23, 85, np.nan], equal_nan=True)
    assert repr(odd) in findings(series)[-1][1]
