import json

import jsonschema
import pytest
from ruamel.yaml import YAML

import hil
from tests.helpers import EXPERIMENTS, run
from tests.hil.experiment.test_bad_input import GOOD


def errors(text):
    return list(jsonschema.Draft7Validator(hil.schema()).iter_errors(YAML(typ="safe", pure=True).load(text)))


def test_it_is_a_schema_that_takes_every_example_and_resolved_trial(cli):
    jsonschema.Draft7Validator.check_schema(json.loads(cli("schema").out))
    resolved = run(network={"delay": 0.01, "loss": 0.1}, expect={"first_link_loss": None}).attributes["experiment"]
    for text in (GOOD, resolved, *(file.read_text("utf-8") for file in EXPERIMENTS.glob("*.yaml"))):
        assert errors(text) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [("duration", "durration"), ("P: 20", "p: 20"), ("P: 20", "P: -1"), ("mock_touch", "mock_tuch"), ("radius: 0.1", "radius: far"),
     (", start: [0, 0, 0]", ""), ("trials:", "expect: {conected: true}\ntrials:"), ("trials:", "network: {delay: {kind: sin}}\ntrials:")],
)  # fmt: skip
def test_it_catches_mistakes(old, new):
    assert errors(GOOD.replace(old, new, 1))
