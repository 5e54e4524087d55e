"""A record that is made from a dataclass has the keys that its type declares."""

from ivstation.analysis.gap.result import BandGapRecord, BandGapResult
from ivstation.result import FitRecord, FitResult


def test_a_fit_has_the_keys_of_its_record():
    assert set(FitResult("cell", "auto", True).to_dict()) == FitRecord.__required_keys__


def test_a_band_gap_has_the_keys_of_its_record():
    assert set(BandGapResult("joint", True).to_dict()) == BandGapRecord.__required_keys__
