"""Real data of many kinds, against scores that were computed independently."""

import pytest

from support.suite import SUITE, replay


@pytest.mark.parametrize("name", SUITE)
def test_frozen_has_its_reference_score_and_the_chain_ladders_do_no_harm(real_data, name):
    result = replay(real_data, name, ["frozen", "kit", "baselinenowcast"], jobs=1)
    summary, study = result.summary.set_index("model_id"), SUITE[name]
    assert summary.loc["frozen", "wis"] == pytest.approx(study.frozen_wis, rel=1e-5)
    assert (summary["n"] == study.n).all() and result.failures.empty
    assert len(summary) == (3 if study.kind == "count" else 1)
    assert summary["relative_wis"].max() < 1.1
