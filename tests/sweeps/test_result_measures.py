"""What is measured on a stored run."""

import numpy as np


def test_what_a_result_measures(stored):
    run = stored(
        {
            "t": [0, 0.5, 1.0, 1.5],
            "mass": [4, 5, 1, 4],
            "scheme_energy": [10, 4, 6, 5],
            "energy_defect": [np.nan, 1, -3, 2],
        }
    )
    assert (run.mass_drift, run.largest_rise("scheme_energy")) == (0.75, 0.2)
    assert run.energy_defect == 0.15


def test_a_negative_energy_keeps_the_signs_of_its_measures(stored):
    run = stored({"t": [0, 1, 2], "scheme_energy": [-10, -12, -11], "energy_defect": [0, 1, -3]})
    assert (run.largest_rise("scheme_energy"), run.energy_defect) == (0.1, 0.3)
