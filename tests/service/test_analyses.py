from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import func, select, update

import fedinfer
from coordinator.store.tables import assignments
from tests.consortia import consortium, rifl_job, site_of

JOB = rifl_job(dataset="d")
STUDIES = {
    "method": "rifl_summaries",
    "studies": [{"name": n, "estimate": 1, "se": 1} for n in "abc"],
    "seed": 1,
}


def answer_rounds(agents, rounds):
    for _ in range(rounds):
        for agent in agents:
            agent.answer()


def test_the_service_gives_the_very_result_of_analyze(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(rifl_job())
    answer_rounds(agents[::-1], 2)
    assert analysis.wait(60) == fedinfer.analyze(JOB, consortium())


def test_published_studies_need_no_agent(service):
    assert service.client().submit(STUDIES).wait(60) == fedinfer.analyze(STUDIES)


def test_progress_names_the_round_and_who_is_awaited(service):
    agents, client = service.agents(consortium()), service.client()
    analysis = client.submit(JOB)
    answer_rounds(agents, 1)
    answer_rounds(agents[:3], 1)
    progress = analysis.status().progress
    assert (progress.round, progress.title, progress.waiting) == (2, "fitting the model", ["s3", "s4"])
    assert client.analyses()[0].progress == progress
    seen = []
    with pytest.raises(fedinfer.WaitTimeoutError):
        analysis.wait(0.1, progress=seen.append)
    assert seen[0] == progress
    with pytest.raises(fedinfer.ConflictError, match="still running"):
        analysis.result()


def test_analyses_run_side_by_side_and_list_newest_first(service):
    agents, client = service.agents(consortium()), service.client()
    formulas = ["y ~ x", "y ~ z", "y ~ x + z"]
    running = [client.submit(rifl_job(formula)) for formula in formulas]
    answer_rounds(agents, 6)
    assert [len(analysis.wait(60).estimates) for analysis in running] == [1, 1, 2]
    assert [status.id for status in client.analyses(limit=2, offset=1)] == [running[1].id, running[0].id]


def test_a_held_poll_returns_when_work_arrives(service):
    agent, *_ = service.agents(consortium())
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(agent.poll, wait=20)
        analysis = service.client().submit(JOB)
        assert poll.result(15).assignments[0].analysis == analysis.id


def test_cancelling_withdraws_the_work_and_is_final(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    held = agents[0].take()
    assert analysis.cancel().state == "cancelled"
    assert agents[0].poll(holding=[held.id]).withdrawn == [held.id]
    agents[0].answer(held)
    assert agents[1].poll().assignments == []
    with pytest.raises(fedinfer.AnalysisCancelledError, match="ana cancelled"):
        analysis.wait(30)


def test_cancelling_a_finished_analysis_keeps_its_result(service):
    analysis = service.client().submit(STUDIES)
    result = analysis.wait(60)
    assert analysis.cancel().state == "succeeded"
    assert analysis.result() == result


def test_a_failed_analysis_raises_what_analyze_would(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(rifl_job("y ~ gruop"))
    answer_rounds(agents, 1)
    with pytest.raises(fedinfer.DataError, match="did you mean 'group'"):
        analysis.wait(60)
    assert analysis.status().error.code == "invalid_data"


def test_the_first_reply_stands_and_a_malformed_one_is_not_stored(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    first = agents[1].take()
    agents[1].answer(first)
    agents[1].link.reply(first, '{"kind": "failure", "code": "min_rows"}')
    agents[0].link.reply(agents[0].take(), '{"rows": ["MARKER"]}')
    answer_rounds(agents[2:], 1)
    answer_rounds(agents[1:], 1)
    assert [site.status for site in analysis.wait(60).sites] == ["failed"] + ["used"] * 4
    with service.database.read() as connection:
        assert "MARKER" not in "".join(connection.scalars(select(assignments.c.reply)))


@pytest.mark.slow
@pytest.mark.parametrize("timeouts", [{"site": 2}, {"round": 2}])
def test_a_silent_site_times_out_and_the_rest_go_on(stopped_service, timeouts):
    service = stopped_service.start(**timeouts)
    agents = service.agents(consortium())[:4]
    analysis = service.client().submit(JOB)
    answer_rounds(agents, 1)
    while not agents[0].poll(wait=0.2).assignments:
        assert analysis.status().state == "running"
    answer_rounds(agents, 1)
    assert site_of(analysis.wait(60), "s4").status == "timed_out"


def test_a_restart_replays_the_plan_without_asking_again(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    answer_rounds(agents, 1)
    answer_rounds(agents[:2], 1)
    service.stop()
    service.start()
    answer_rounds(agents[2:], 1)
    assert analysis.wait(60) == fedinfer.analyze(JOB, consortium())


def test_a_replay_that_differs_fails_clearly(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    agents[0].take()
    service.stop()
    with service.database.write() as connection:
        connection.execute(
            update(assignments).values(request=func.replace(assignments.c.request, '"x"', '"w"'))
        )
    service.start()
    with pytest.raises(fedinfer.ReplayError, match="Submit the job again"):
        analysis.wait(60)


@pytest.mark.parametrize(
    ("body", "code", "detail"),
    [
        (JOB | {"dataset": "dd"}, "invalid_spec", "Did you mean 'd'"),
        (JOB | {"sites": ["s9"]}, "invalid_spec", "no site 's9'"),
        (JOB | {"formula": "y ~ tan(x)"}, "invalid_formula", "no function"),
        (JOB | {"seeed": 1}, "invalid_spec", "Did you mean 'seed'"),
        (JOB | {"sites": list(range(201))}, "limit_exceeded", "at most 200"),
        ([1], "invalid_spec", "mapping"),
    ],
)
def test_a_bad_job_is_refused_at_once_as_a_problem(service, body, code, detail):
    service.agents(consortium())
    response = service.http(service.token()).post("/v1/analyses", json=body)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert response.json()["code"] == code
    assert detail in response.json()["detail"]
    assert service.client().analyses() == []


def test_every_other_error_is_a_problem_too(service):
    http = service.http(service.token())
    responses = [
        http.get("/v1/analyses/none"),
        http.get("/v1/nothing"),
        http.delete("/v1/sites"),
        http.get("/v1/analyses?limit=0"),
        http.post("/v1/analyses", content=b"{", headers={"Content-Type": "application/json"}),
        http.post("/v1/enrollments", content=b" " * (2**20 + 1)),
    ]
    assert [response.status_code for response in responses] == [404, 404, 405, 422, 422, 413]
    assert {response.headers["content-type"] for response in responses} == {"application/problem+json"}
