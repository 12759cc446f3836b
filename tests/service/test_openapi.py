"""Schemathesis sends what the OpenAPI document allows, and what it does not, with good credentials."""

import os
from urllib.parse import unquote

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from requests import Session
from schemathesis.checks import not_a_server_error

from coordinator.api import guards
from tests.consortia import consortium
from tests.service.test_analyses import JOB, STUDIES
from tests.service.test_credentials import bearer, signed_headers

pytestmark = pytest.mark.slow

EXAMPLES = int(os.environ.get("FEDINFER_TEST_EXAMPLES", 10))


def test_no_request_causes_a_server_error(stopped_service, monkeypatch, caplog):
    monkeypatch.setattr(guards, "_FAILURES_PER_SECOND", 1000)
    # A short hold, since the generated polls ask to wait.
    service = stopped_service.start(site=0.5)
    service.agents(consortium((0.5,) * 3))
    client, token = service.client(), bearer(service.token("the fuzzer's", "administrator"))
    real_ids, statuses = [client.submit(job).id for job in (STUDIES, JOB)], set()

    def authenticate(request):
        body = request.body.encode() if isinstance(request.body, str) else request.body or b""
        path = unquote(request.path_url.partition("?")[0])
        headers = signed_headers(service, path, body) if path.startswith("/v1/agent/") else token
        request.headers["Authorization"] = headers["Authorization"]
        return request

    def fuzz(operation, session):
        modes = [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]

        @settings(
            max_examples=EXAMPLES,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.one_of(modes), st.sampled_from([None, *real_ids]))
        def send(case, real_id):
            if real_id and "/analyses/{id}" in case.path:
                case.path_parameters["id"] = real_id
            response = case.call(session=session, auth=authenticate)
            statuses.add(response.status_code)
            case.validate_response(response, checks=[not_a_server_error])

        send()

    with Session() as session:
        session.trust_env = False
        schema = schemathesis.openapi.from_dict(session.get(f"{service.url}/openapi.json").json())
        schema.config.update(base_url=service.url)
        for operation in schema.get_all_operations():
            fuzz(operation.ok(), session)
    assert {200, 201, 204, 404, 422} <= statuses
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []
