import pytest
from click.testing import CliRunner

from edgeplace import models
from edgeplace.cli import main


def train(path, *flags):
    return CliRunner().invoke(main, ["train", str(path), "--sites", "3", "--examples", "100", *flags])


@pytest.mark.slow
@pytest.mark.parametrize("expert", ["auto", "lyapunov-hs"])
def test_training_saves_the_same_model_for_the_same_seed(tmp_path, expert):
    for name in ("one.json", "two.json"):
        result = train(tmp_path / name, "--expert", expert)
        assert result.exit_code == 0, result.output
    assert "for 2 to 3 sites" in result.stdout
    assert models.load(tmp_path / "one.json").most_sites == 3
    assert (tmp_path / "one.json").read_bytes() == (tmp_path / "two.json").read_bytes()


def test_a_path_that_cannot_be_written_is_refused_before_training(tmp_path):
    result = train(tmp_path / "absent" / "router.json")
    assert result.exit_code == 2
    assert "is not a folder" in result.stderr
    assert "Collecting" not in result.stderr
