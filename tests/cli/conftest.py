import pytest


@pytest.fixture
def save(tmp_path):
    def saved(frame, name="data.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return saved
