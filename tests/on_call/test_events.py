import pytest

from harness import assert_problem

HOUR = {"start": "2030-01-01T00:00:00Z", "end": "2030-01-01T01:00:00Z"}


def test_an_event_is_listed_until_it_is_undone(service, name):
    service.send(name, [1, 2])
    body = {"series": name, "kind": "silence", "note": "<b>", "start": HOUR["start"], "end": "1h"}
    made = service.call("POST", "/v1/events", body)
    assert (body | HOUR).items() <= made.items()
    assert made in service.call("GET", "/v1/events")["items"]
    service.call("DELETE", path := f"/v1/events/{made['id']}")
    assert_problem(service.http.get(path), 404, "no event")


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"end": HOUR["start"]}, 422, "must be after"),
        ({"end": "1mo"}, 422, "end"),
        ({"start": 1, "end": 5}, 422, "has a clock"),
        ({"series": "no such series"}, 404, "no such series"),
        ({"kind": "hush"}, 422, "silence"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(service, name, change, status, words):
    service.send(name, [1, 2])
    body = {"series": name, "kind": "silence", **HOUR} | change
    assert_problem(service.http.post("/v1/events", json=body), status, words)
