"""A given `history` is an upper limit, in every model that has one."""

import numpy as np
import pytest

from nowbench import InputError, Task
from nowbench_models.blocks.defaults import SHORTER_HISTORY
from nowbench_models.delphi_rf import DelphiRf
from nowbench_models.epinow2 import Epinow2
from nowbench_models.epinowcast import Epinowcast
from nowbench_models.kit import Kit
from nowbench_models.lmu import Lmu
from nowbench_models.nobbs import Nobbs
from nowbench_models.nowcaster import Nowcaster
from nowbench_models.odp import Odp
from nowbench_models.rivm import Rivm
from nowbench_models.rki import Rki
from nowbench_models.su import Su
from nowbench_models.surveillance import Surveillance
from nowbench_models.sz import Sz
from support.triangles import nowcast_of, poisson_cells

TASK = Task(horizons=(0, -1), target="4d")
MODELS = [DelphiRf, Epinow2, Epinowcast, Kit, Lmu, Nobbs, Nowcaster]
MODELS += [Odp, Rivm, Rki, Su, Surveillance, Sz]


@pytest.mark.parametrize("model", MODELS)
def test_on_young_data_a_long_history_gives_the_nowcast_of_the_default(model):
    cells = poisson_cells([100], rows=20)
    found = nowcast_of(model(history=200), cells, TASK)
    assert SHORTER_HISTORY in found.notes
    np.testing.assert_array_equal(found.quantiles, nowcast_of(model(), cells, TASK).quantiles)


@pytest.mark.parametrize("model", MODELS)
def test_data_that_do_not_reach_the_given_delay_are_refused(model):
    with pytest.raises(InputError, match="too little history"):
        nowcast_of(model(max_delay=20, history=200), poisson_cells([100], rows=20), TASK)


def test_a_history_that_fits_is_kept():
    found = nowcast_of(Kit(history=17), poisson_cells([100], rows=20), TASK)
    assert found.diagnostics["history"] == 17
    assert SHORTER_HISTORY not in found.notes
