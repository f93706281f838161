"""A set point is believed only if its unit can get there."""

import numpy as np
import pytest

from tests.support.markets import schedule
from tests.support.plant import OUTPUTS, Plant, plant_setup

GOOD, RATE = set(), {"rate"}


@pytest.fixture(scope="module")
def slow_units(tmp_path_factory):
    return plant_setup(tmp_path_factory.mktemp("plant"))


@pytest.fixture
def plant(slow_units):
    plant = Plant(slow_units, set_point=OUTPUTS)
    plant.scans(20)
    return plant


@pytest.mark.parametrize(("unit", "mw"), [("1", 0), ("1", 510), ("2", 400)])
def test_a_set_point_out_of_reach_is_set_aside_however_often_it_comes(plant, unit, mw):
    assert plant.scans(5, set_point={unit: mw}) == [RATE] * 5
    assert plant.inputs.start_mw.tolist() == list(OUTPUTS.values())
    assert [one[:2] for one in plant.inputs.set_aside] == [("set_point", unit)]
    assert plant.scans(set_point={"1": 580}) == [GOOD]
    assert plant.inputs.start_mw[0] == 580


def test_a_first_set_point_is_judged_too(slow_units):
    assert Plant(slow_units).scans(set_point={"1": 0}) == [RATE]


def test_an_output_and_a_set_point_that_drop_out_together_are_both_set_aside(plant):
    assert plant.scans(generation={"2": 0}, set_point={"2": 0}) == [RATE]
    assert plant.inputs.start_mw[1] == 200


@pytest.mark.parametrize(("status", "found"), [({"2": False}, [GOOD]), ({}, [RATE, GOOD])])
def test_a_trip_takes_its_set_point_with_it(plant, status, found):
    trip = {"generation": {"2": 0}, "set_point": {"2": 0}, "generator_in_service": status}
    assert plant.scans(len(found), **trip) == found
    assert plant.inputs.start_mw[1] == 0


def test_the_set_point_that_a_trip_leaves_behind_is_no_fault_and_is_not_used(plant):
    assert plant.scans(3, generation={"2": 0}) == [RATE, GOOD, GOOD]
    assert np.isnan(plant.inputs.first_dispatch.set_point[1]) and plant.inputs.start_mw[1] == 0


@pytest.mark.parametrize(
    ("plan", "mw"),
    [
        ({"commitment": [{"generator": 2, "on": False, "start": 0}]}, 0),
        ({"outages": [{"generator": 2, "start": 0}]}, 0),
        ({"capacities": [{"generator": 2, "maximum": 90, "start": 0}]}, 90),
        ({"capacities": [{"generator": 2, "minimum": 350, "start": 0}]}, 350),
    ],
)
def test_the_schedule_can_move_a_unit_faster_than_its_ramp(plant, plan, mw):
    assert plant.send(schedule(**plan)) == []
    assert plant.scans(set_point={"2": mw}) == [GOOD]
    assert plant.inputs.start_mw[1] == mw


def test_with_no_output_to_tell_the_next_scan_decides(slow_units):
    plant = Plant(slow_units, outputs={}, set_point=OUTPUTS)
    assert plant.scans(2, set_point={"1": 0}) == [RATE, GOOD]
