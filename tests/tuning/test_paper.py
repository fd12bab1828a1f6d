"""The expected values come from a separate, plain implementation of the printed algorithms."""

import json
import statistics

import pytest
from pytest import approx

from holdband.tuning.paper import CONTENDERS, run_case
from support import holdband

# Updates in I, II, III (sigma 0.02) and IV; IAE in I, II and IV; overshoot in I.
REFERENCE = [
    (400, 400, 400, 400, 0.996, 0.526, 1.584, 11.2),
    (112, 78, 298, 113, 1.231, 0.659, 1.735, 12.5),
    (72, 38, 299, 79, 0.949, 0.640, 1.594, 10.4),
    (126, 105, 285, 203, 1.008, 0.547, 1.657, 11.2),  # III over 4,000 seeds; the rest over 50
    (51, 44, 118, 69, 1.044, 0.567, 2.290, 6.5),
    (11, 14, 75, 46, 0.551, 0.282, 1.843, 0.2),
]


@pytest.mark.parametrize(("contender", "reference"), list(zip(CONTENDERS, REFERENCE, strict=True)))
def test_the_reference_table(contender, reference):
    runs = [run_case(contender, case).metrics() for case in ("I", "II", "IV")]
    assert [run.updates for run in runs] == [reference[0], reference[1], reference[3]]
    assert [run.iae for run in runs] == approx(reference[4:7], abs=6e-4)
    assert (runs[0].overshoot, runs[2].overshoot) == (approx(reference[7], abs=0.06), None)
    noisy = [run_case(contender, "III", 0.02, seed).updated.sum() for seed in range(50)]
    assert statistics.fmean(noisy) == approx(reference[2], abs=3)


def test_the_command_shows_the_papers_figure_beside_ours(tmp_path):
    result = holdband("paper", "--seeds", 2, "--json", "--out", tmp_path)
    rows = json.loads(result.stdout)["rows"]
    assert len(rows) == 6 * 8
    assert (rows[3]["updates"], rows[3]["paper_updates"]) == (126, 55)
    assert "126 [55]" in (tmp_path / "report.html").read_text(encoding="utf-8")
