"""What a formation's files and keys say is used, or is named in an error or a warning."""

import pytest

import covey
from covey.missions.formation.problem import problem_of

START = "name,da_m,dlambda_m,dex_m,dey_m,dix_m,diy_m,mass_kg\na,0,0,0,200,0,250,5\nb,0,0,0,-200,0,-250,6\n"
CHIEF = "mother,0,0,0,0,0,0,100\n"


def load(folder, start=START, keys=None):
    (path := folder / "start.csv").write_text(start)
    given = {"formation.start": str(path), "formation.chief": "mother", "formation.step_s": 200}
    return covey.load("formation-9", given | (keys or {}))


def test_the_chiefs_row_gives_its_hardware(tmp_path):
    problem = problem_of(load(tmp_path, START + CHIEF))
    same = problem_of(load(tmp_path, keys={"craft.overrides.mother.mass_kg": 100}))
    assert problem.track == same.track != problem_of(load(tmp_path)).track
    assert problem.masses_kg == [5, 6, 100]


@pytest.mark.parametrize(
    ("start", "told"),
    [
        (START + CHIEF + CHIEF, "line 5: the chief mother is given twice"),
        (START.replace("diy_m", "other"), "the header has no diy_m;"),
        ("name,x_m,y_m,z_m,vx_m_s,vy_m_s\na,0,100,0,0,0\n", "the header has no vz_m_s;"),
    ],
)
def test_a_bad_file_is_refused_for_what_is_wrong_with_it(tmp_path, start, told):
    with pytest.raises(covey.InputError, match=told):
        load(tmp_path, start)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"faults": [{"kind": "stuck-thruster", "craft": "mother", "t_s": 10}]}, "has no thruster"),
        ({"formation.keep": "fixed"}, "not used without a hold"),
        ({"formation.hold_step_s": 30}, "not used without a hold"),
        ({"formation.no_thrust": [{"from_s": 7000, "until_s": 8000}]}, "no_thrust.0 is not used"),
        ({"formation.no_thrust": [{"from_s": -500, "until_s": 0}]}, "no_thrust.0 is not used"),
        (
            {"craft.overrides": {"a": {"min_impulse_n_s": 0.01}, "b": {"thruster": "single"}}},
            "min_impulse_n_s of a is not used",
        ),
    ],
)
def test_a_key_that_changes_nothing_is_warned_of(tmp_path, keys, told):
    [warning] = load(tmp_path, keys=keys).warnings
    assert told in warning
