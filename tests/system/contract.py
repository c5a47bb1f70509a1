"""Holds real requests and answers to the OpenAPI file."""

import json
from collections import Counter
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator

ROOT = Path(__file__).resolve().parents[2]
DESCRIPTION = json.loads((ROOT / "http/api/openapi.json").read_text())
CHECKS_OF_A_KIND, LONGEST = 40, 20_000  # for each daemon, since validation is slow


def closed(schema):
    """A client must allow for new fields, but the file must name all that there are."""
    if isinstance(schema, list):
        return [closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    strictness = {"additionalProperties": False} if "properties" in schema else {}
    return strictness | {name: closed(value) for name, value in schema.items()}


COMPONENTS = closed(DESCRIPTION["components"])


@cache
def validator_of(schema_text):
    return Draft202012Validator({**closed(json.loads(schema_text)), "components": COMPONENTS})


def request_validator(route):
    content = DESCRIPTION["paths"][route]["post"]["requestBody"]["content"]["application/json"]
    return validator_of(json.dumps(content["schema"]))


class Contract:
    def __init__(self):
        self.checks = Counter()

    def check(self, method, path, body, response, answer):
        route = "/v1/items/{id}" if path.startswith("/v1/items/") else path.partition("?")[0]
        operation = DESCRIPTION["paths"].get(route, {}).get(method.lower())
        self.checks[route, response.status] += 1
        if not operation or self.checks[route, response.status] > CHECKS_OF_A_KIND:
            return
        described = operation["responses"][str(response.status)]
        if name := described.get("$ref"):
            described = COMPONENTS["responses"][name.rpartition("/")[2]]
        content = described["content"][response.getheader("Content-Type").partition(";")[0]]
        if int(response.getheader("Content-Length")) <= LONGEST:
            validator_of(json.dumps(content["schema"])).validate(answer)
        if response.status == 200 and isinstance(body, dict) and len(json.dumps(body)) <= LONGEST:
            request_validator(route).validate(body)
