"""The time and the sample that a file states."""

import json
from datetime import UTC, datetime

import pytest

import ivstation
from ivstation.formats.files import read_bytes
from ivstation.formats.files.loading import read_files

ROWS = [f"{k / 10},{1e-9 * 10**k:g}" for k in range(1, 7)]
NOON_S = datetime(2024, 11, 21, 12, 53).timestamp()
UTC_S = datetime(2024, 11, 21, 12, 53, tzinfo=UTC).timestamp()


def read(head, columns="Voltage (V),Current (A)", rows=ROWS, **options):
    return read_bytes("\n".join([head, columns, *rows]).encode(), "f.csv", **options)


@pytest.mark.parametrize(
    ("head", "time_s", "elapsed_s"),
    [
        ("Date: 2024-11-21 12:53:00", NOON_S, None),
        ("# measured 2024-11-21T13:53:00+01:00", UTC_S, None),
        ("# timestamp: 2024-11-21T12:53:00Z", UTC_S, None),
        ("Timestamp:,21.11.2024 12:53", NOON_S, None),
        ("Date,11/21/2024\nTime,12:53 PM", NOON_S, None),
        ("Date,Time,Operator\n21/11/24,12:53:00,me", NOON_S, None),
        ("Thu Nov 21 12:53:00 2024", NOON_S, None),
        ("Calibration date: 2020-01-15\nDate: 21-Nov-2024 12:53", NOON_S, None),
        ("# time_s: 1732193580", UTC_S, None),
        ("# elapsed_h: 1.5", None, 5400),
        ("Ageing time (min): 90", None, 5400),
        ("Elapsed time: 01:30:00", None, 5400),
        ("Time,Humidity\n01:06:00:02,0.2", None, 108_002),
        ("Time: 12:53:00", None, None),
        ("Integration time: 20 s\nSoak time: 5 s\nFirmware 1.2.2020", None, None),
        ("Date: 2024-13-45", None, None),
    ],
)
@pytest.mark.parametrize("columns", ["Voltage (V),Current (A)", "voltage_V,current_A"])
def test_times_above_a_table(head, time_s, elapsed_s, columns):
    (curve,) = read(head, columns)
    assert (curve.time_s, curve.elapsed_s) == (time_s, elapsed_s)


def test_a_date_that_reads_two_ways_is_not_guessed():
    (curve,) = read("Date: 5/6/25")
    assert curve.time_s is None and "--date-order" in curve.warnings[0]
    for order, month, day in (("day-first", 6, 5), ("month-first", 5, 6)):
        (curve,) = read("Date: 5/6/25", date_order=order)
        assert curve.time_s == datetime(2025, month, day).timestamp() and not curve.warnings


def test_columns_give_each_curve_its_own_and_one_date_settles_the_others():
    stamps = (("a", "11/05/2024"), ("b", "11/21/2024"))
    rows = [f"{name},{date},12:53:00,{row}" for name, date in stamps for row in ROWS]
    first, second = read("", "Sample,Date,Time,Voltage (V),Current (A)", rows)
    assert (first.sample, second.sample, second.time_s) == ("a", "b", NOON_S)
    assert first.time_s == datetime(2024, 11, 5, 12, 53).timestamp()


def test_a_column_of_ages_counts_and_the_stopwatch_of_a_sweep_does_not():
    aged = read("", "Time (h),Voltage (V),Current (A)", [f"{h},{x}" for h in (0, 24) for x in ROWS])
    assert [curve.elapsed_s for curve in aged] == [0, 86_400]
    rows = [f"{k},{row}" for k, row in enumerate(ROWS)]
    assert read("", "Time (s),Voltage (V),Current (A)", rows)[0].elapsed_s is None


@pytest.mark.parametrize(
    ("head", "sample"),
    [
        ("Sample name:,cell 7", "cell 7"),
        ("Sample ID = A-1", "A-1"),
        ("Sample: run_3.txt", None),
        ("Samples: 100\nSample rate: 5\nDevice: Keithley 2400", None),
    ],
)
def test_samples(head, sample):
    assert read(head)[0].sample == sample


@pytest.mark.parametrize("form", ["curve file", "record", "csv", "json", "xlsx"])
def test_our_own_files_keep_them(form, tmp_path):
    meta = {"sample": 'a, "b"\n5 %20', "time_s": 1732193580.1234567, "elapsed_s": 0.0}
    curve, path = read("")[0].replace(meta=meta), tmp_path / f"curve.{form}"
    if form == "curve file":
        ivstation.write(curve, path)
        assert path.read_text().startswith("# format: 1\n")
    elif form == "record":
        path.write_text(json.dumps(curve.to_dict()))
    else:
        ivstation.export.save_curves(curve, path)
    (back,) = ivstation.read(path)
    assert {key: getattr(back, key) for key in meta} == meta


@pytest.mark.parametrize("others, month", [(["13/6/25"], 6), (["13/6/25", "6/14/25"], None)])
def test_the_files_of_a_folder_settle_a_date_if_they_agree(tmp_path, others, month):
    (tmp_path / "apart").mkdir()
    names = ["apart/a.csv", "a.csv", *(f"b{k}.csv" for k in range(len(others)))]
    for name, date in zip(names, ["5/6/25", "5/6/25", *others]):
        rows = "".join(f"{k / 10},{1e-9 * 10**k}\n" for k in range(8))
        (tmp_path / name).write_text(f"# Date: {date}\nV (V),I (A)\n{rows}")
    apart, curve, *_ = read_files(tmp_path / name for name in names)
    assert curve.time_s == (month and datetime(2025, month, 5).timestamp())
    assert bool(curve.warnings) == (month is None)
    assert apart.time_s is None and apart.warnings
