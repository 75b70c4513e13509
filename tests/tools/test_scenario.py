from pathlib import Path

import pytest

import covey
from covey.examples import example_folders
from covey.reference.keys import reference_pages
from support.commands import run_covey

RING = {"radius_m": 250, "count": 9}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"craft.mass_g": 4000}, r"craft.mass_g: unknown key; did you mean mass_kg\?"),
        ({"craft.mass_kg": "4 kg"}, "as overridden: craft.mass_kg: must be a number, not text"),
        ({"craft.mass_kg": float("nan")}, "craft.mass_kg: is nan"),
        ({"craft.mass_kg": -1}, "craft.mass_kg: must be a number >="),
        ({"craft.overrides.sat99.mass_kg": 3}, "no such craft"),
        ({"mission": "formatoin"}, "did you mean formation"),
        ({"formation.method": "tp3"}, "formation.method: cannot be 'tp3'"),
        ({"reference": {}}, "reference.semi_major_axis_km: is missing"),
        ({"reference.semi_major_axis_km": 420}, "counts from the Earth's centre"),
        ({"faults": [{"kind": "rebot", "t_s": 1}]}, "faults.0.kind: .*did you mean reboot"),
        ({"formation.start": [RING | {"radius_m": 50}]}, r"formation.start: sat\d and sat\d are .* m apart"),
        ({"formation.target": [RING | {"radius_m": 50}]}, r"formation.target: slot\d and slot\d"),
        ({"formation.target": [RING | {"count": 8}]}, "8 slots for 9 craft"),
        ({"formation.target": "nowhere.csv"}, "nowhere.csv: cannot be read"),
        ({"formation.step_s": 0.1}, "formation.duration_s: makes 60000 steps"),
        ({"seed.x": 1}, "cannot be set"),
    ],
)
def test_bad_input_names_the_key_and_the_cure(overrides, message):
    with pytest.raises(covey.InputError, match=message):
        covey.load("formation-9", overrides)


def test_an_error_blames_a_line_only_if_the_file_gave_the_value(tmp_path):
    text = (example_folders()["formation-9"] / "scenario.toml").read_text(encoding="utf-8")
    before, _, after = text.partition("duration_s = ")
    (path := tmp_path / "s.toml").write_text(f"{before}duration_s = -{after}", encoding="utf-8")
    with pytest.raises(covey.InputError, match=f"line {len(before.splitlines()) + 1}: formation.duration_s"):
        covey.load(path, {"formation.step_s": 30})
    with pytest.raises(covey.InputError, match=r"as overridden: formation\.target: "):
        covey.load("formation-9", {"formation.target": [RING | {"count": 8}]})


@pytest.mark.parametrize("name", example_folders())
def test_every_example_loads(name):
    assert covey.load(name).tables.mission


def test_bad_input_exits_2_with_one_line(tmp_path):
    (tmp_path / "s.toml").write_text("mission = formation\n")
    done = run_covey("fly", tmp_path / "s.toml", "--out", tmp_path / "run")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "s.toml" in done.stderr and "line 1" in done.stderr


def test_init_copies_an_example_and_overwrites_nothing(tmp_path):
    assert "formation-9" in run_covey("examples").stdout
    assert run_covey("init", "formation-9", tmp_path).returncode == 0
    assert covey.load(tmp_path / "scenario.toml").tables == covey.load("formation-9").tables
    assert run_covey("init", "formation-9", tmp_path).returncode == 2


def test_a_folder_that_is_not_a_run_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(covey.InputError, match="not from a run"):
        covey.plan("formation-9", tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


def test_the_scenario_reference_is_current():
    pages = (Path(__file__).parents[2] / "docs/keys").iterdir()
    assert {page.name: page.read_text(encoding="utf-8") for page in pages} == reference_pages(), (
        "run `make docs`"
    )
