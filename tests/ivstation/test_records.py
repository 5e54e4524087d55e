"""A record that is made from a dataclass has the keys that its type declares."""

from ivstation.result import FitRecord, FitResult


def test_a_fit_has_the_keys_of_its_record():
    assert set(FitResult("cell", "auto", True).to_dict()) == FitRecord.__required_keys__
