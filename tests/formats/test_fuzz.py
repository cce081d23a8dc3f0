import pytest
from fuzzing import attempt, samples


@pytest.mark.slow
@pytest.mark.parametrize("name", samples())
def test_damage_gives_a_result_or_a_plain_error(name, tmp_path):
    used = [attempt(name, seed, tmp_path) for seed in range(60)]
    assert any(used) or name in ("snapshot", "zip", "gzip")  # these carry checksums
