import pytest

from fuzz import TARGETS, fuzz


@pytest.mark.parametrize("target", TARGETS)
def test_damaged_files_give_only_our_own_errors(tmp_path, target):
    accepted, refused = fuzz(target, tmp_path, range(1500))
    assert min(accepted, refused) > 30
