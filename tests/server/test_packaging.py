import json
import runpy

from recon.settings import Settings, combine, from_file, from_wire
from tests.server.scanner import ROOT

DOCKER = ROOT / "docker"
DESCRIPTOR = json.loads((DOCKER / "openrecon.json").read_text())


def test_the_descriptor_is_what_the_settings_model_gives():
    made = runpy.run_path(str(DOCKER / "openrecon.py"))["descriptor"]()
    assert made == DESCRIPTOR, "run: python docker/openrecon.py > docker/openrecon.json"


def test_the_descriptor_keeps_open_recons_rules():
    assert set(DESCRIPTOR) == {"general", "reconstruction", "parameters"}
    assert len(DESCRIPTOR["general"]["regulatory_information"]) == 11
    names = [parameter["id"] for parameter in DESCRIPTOR["parameters"]]
    assert len(names) <= 14 and names.count("config") == 1 and all(name.isalnum() for name in names)
    for parameter in DESCRIPTOR["parameters"]:
        if parameter["type"] == "choice":
            assert parameter["default"] in [value["id"] for value in parameter["values"]]


def test_the_descriptors_defaults_come_back_as_the_default_settings():
    values, warnings = from_wire({parameter["id"]: str(parameter["default"]) for parameter in DESCRIPTOR["parameters"]})
    assert len(values) == len(DESCRIPTOR["parameters"]) - 1 and not warnings
    assert combine(values).model_dump() == Settings().model_dump()


def test_the_site_file_states_the_defaults():
    assert combine(from_file(DOCKER / "site.toml")).model_dump() == Settings().model_dump()
