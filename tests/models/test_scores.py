"""Floors under the F-scores of the line models, some three standard errors below them."""

import pytest
from testbed import physics, suites

from specutils_agd import decompose_cube

FLOORS = dict.fromkeys(physics.KINDS, 0.95) | {"saturated": 0.89, "instrument": 0.89}


@pytest.mark.parametrize("kind", FLOORS)
def test_clouds_are_found(request, kind):
    if kind in physics.KINDS[:3]:
        request.getfixturevalue("data_dir")  # the suite has its own table of hyperfine lines
    cases = physics.make(kind, 200 if kind == "halpha_nii" else 50, 7)
    data, options = physics.as_stack(kind, cases)
    found = physics.found_in(decompose_cube(data, workers=1, **options))
    assert suites.f_score(found, [case.truth for case in cases]) > FLOORS[kind]
