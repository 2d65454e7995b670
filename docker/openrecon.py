"""Prints the Open Recon descriptor: `python docker/openrecon.py > docker/openrecon.json`.

Names, choices, limits, defaults and help all come from the settings model.
"""

import json
from typing import Any

from recon.settings import Settings
from recon.version import VERSION

NAME = "mrsirecon"
# The operator's settings. Open Recon shows 14 at most, and one of them must be `config`.
OFFERED = (
    "method", "rank", "tgv_lambda", "water_removal", "lipid_removal", "b0_correction", "eddy_current_correction",
    "bootstrap", "scan_role",
)  # fmt: skip


def descriptor() -> dict[str, Any]:
    """The descriptor, in version 1.1.0 of Open Recon's schema."""
    schemas = Settings.model_json_schema()["properties"]
    config = {"enum": [NAME], "default": NAME, "description": "The reconstruction that the server runs."}
    unassigned = ("manufacturer_address", "made_in", "manufacture_date", "material_number", "gtin", "udi")
    return {
        "general": {
            "name": {"en": NAME},
            "version": VERSION,
            "vendor": NAME,
            "information": {"en": "Denoised spectra and metabolite maps from MR spectroscopic imaging."},
            "id": NAME,
            "regulatory_information": {
                "device_trade_name": "mrsi-recon",
                "production_identifier": VERSION,
                **dict.fromkeys(unassigned, "none"),
                "safety_advices": "Research software, not a medical device. Not for diagnosis.",
                "special_operating_instructions": "Check orientation and spectral sign with a phantom before use.",
                "additional_relevant_information": "Packaged, but untested on a scanner.",
            },
        },
        "reconstruction": {
            "transfer_protocol": {"protocol": "ISMRMRD", "version": "1.4.1"},
            "port": 9002,
            "emitter": "raw",
            "injector": "compleximage",
            "can_use_gpu": False,
            "min_required_memory": 8192,
            "min_count_required_cpu_cores": 2,
            "content_qualification_type": "RESEARCH",
        },
        "parameters": [_parameter("config", config), *(_parameter(name, schemas[name]) for name in OFFERED)],
    }


def _parameter(name: str, schema: dict[str, Any]) -> dict[str, Any]:
    kind: dict[str, Any]
    if "enum" in schema:
        kind = {"type": "choice", "values": [{"id": value, "name": {"en": value}} for value in schema["enum"]]}
    elif schema.get("type") == "boolean":
        kind = {"type": "boolean"}
    elif schema.get("type") == "integer":
        kind = {"type": "int", "minimum": schema["minimum"], "maximum": schema["maximum"]}
    else:  # a number or `auto`
        kind = {"type": "string"}
    return {
        "id": name.replace("_", ""),
        "label": {"en": name},
        **kind,
        "default": str(schema["default"]) if kind["type"] == "string" else schema["default"],
        "information": {"en": schema["description"].replace("`", "'")},
    }


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
