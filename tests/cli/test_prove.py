"""``fastepi prove`` and ``fastepi verify``."""

from pathlib import Path

import pytest


def test_a_proof_is_written_and_verified_until_it_is_changed(fastepi):
    outcome = fastepi("prove si-removal --box beta=0.8:1 --latex -o si.json")
    assert "for every beta from 0.8 to 1" in outcome.out
    assert r"\ln" in outcome.out
    verified = fastepi("verify si.json").out
    assert "S' = mu - f - mu*S" in verified
    assert "The region is S + I <= 1, S >= 0, I >= 0" in verified
    Path("si.json").write_text(Path("si.json").read_text().replace("I <= 1", "I <= 0.9"))
    assert fastepi("verify si.json --json", status=4).json["proved"] is False
    assert "cannot be read as JSON" in fastepi("verify sir.toml", status=1).err


def test_no_proof_writes_no_file(fastepi):
    outcome = fastepi("prove si-removal --candidate I -o si.json", status=4)
    assert outcome.out.startswith("Not proved.")
    assert not Path("si.json").exists()


@pytest.mark.parametrize("flags", ["--box beta=1", "--box beta", "--box beta=a:b", "-o no/x.json"])
def test_mistakes(fastepi, flags):
    assert fastepi(f"prove si-removal {flags}", status=1).err
