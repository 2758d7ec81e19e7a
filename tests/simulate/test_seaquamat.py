import pytest

from pyteh.simulate import seaquamat_like


def _benefit(data):
    risks = data.groupby("arm")["died"].mean()
    return risks["quinine"] - risks["artesunate"]


def _inside(data):
    return data[(data["parasitaemia"] > 100_000) & (data["young_rings"] > 50)]


def test_it_resembles_the_trial():
    data = seaquamat_like(100_000)
    assert data["coma"].mean() == pytest.approx(0.4, abs=0.02)
    assert data["age"].agg(["mean", "std"]).tolist() == pytest.approx([27.9, 15.1], rel=0.05)
    assert data["base_deficit"].isna().mean() == pytest.approx(151 / 1461, abs=0.01)
    assert data["died"].mean() == pytest.approx(271 / 1461, abs=0.02)
    assert _benefit(_inside(data)) == pytest.approx(0.2, abs=0.03)


def test_the_effect_can_be_switched_off_and_the_seed_fixes_the_rest():
    data = seaquamat_like(100_000, planted_effect=False, log_odds_ratio=0)
    assert _benefit(_inside(data)) == pytest.approx(0, abs=0.02)
    assert seaquamat_like(50, seed=2).equals(seaquamat_like(50, seed=2))
