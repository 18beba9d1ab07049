import pytest


@pytest.fixture
def settings(pair, panel):
    panel.source, panel.target = pair
    return panel
