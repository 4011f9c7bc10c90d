"""The services of infra/compose.yaml, with a filled-in `.env`."""

import re
from pathlib import Path

import yaml

INFRA = Path(__file__).parents[2] / "infra"
DOT_ENV = {
    "POSTGRES_PASSWORD": "dummypostgrespassword",
    "PREFECT_PASSWORD": "dummyprefectpassword",
    "S3_ACCESS_KEY": "dummyaccesskey",
    "S3_SECRET_KEY": "dummysecretkey",
    "NSRR_TOKEN": "1-dummy-token",
    "DASK_WORKERS": "1",
}


def compose_services(recordings):
    values = DOT_ENV | {"RECORDINGS": str(recordings)}
    text = re.sub(r"\$\{(\w+)[^}]*\}", lambda variable: values[variable[1]], (INFRA / "compose.yaml").read_text())
    return yaml.safe_load(text)["services"]
