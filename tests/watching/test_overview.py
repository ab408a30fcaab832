"""All watched series in one list, and choosing series by search and tag."""

import numpy as np
import pytest

from harness import Service, assert_problem, eventually
from signals import wave

# Each ends near 80, and rises by this much in an hour.
RATES = {"a-idle": 0, "b-slow": 0.1, "c-fast": 0.25, "d-over": 0, "e-new": 0}


@pytest.mark.slow
def test_series_are_listed_by_the_time_left_and_filtered(store):
    with Service(store) as service:

        def listed(**query):
            page = service.call("GET", "/v1/overview", **query)
            return [item["series"] for item in page["items"]], page

        assert listed()[1] == {"items": [], "next": None, "total": 0, "alerting": 0, "unchecked": 0}
        for name, rate in RATES.items():
            values = 80 + 20 * (name == "d-over") + rate * np.arange(-299, 1) + wave(300) / 100
            service.send(name, values[: 3 if name == "e-new" else 300])
        service.call("PATCH", "/v1/series/2", {"tags": {"site": "north"}, "unit": "%"})
        body = {"series": {"search": "-"}, "horizon": "7d", "limits": [{"above": 90}]}
        watch = service.call("POST", "/v1/watches", body | {"alerts": ["limit"], "every": "1s"})
        eventually(lambda: sum(bool(item["chart"]) for item in listed()[1]["items"]) == 4)
        names, page = listed()
        assert names == ["d-over", "c-fast", "b-slow", "a-idle", "e-new"]
        assert [item["status"] for item in page["items"]] == ["ok"] * 4 + ["waiting"]
        assert ["limit" in item["alerts"] for item in page["items"]] == [True] * 3 + [False] * 2
        assert page["alerting"] == sum(bool(item["alerts"]) for item in page["items"])

        names, page = listed(tag="site=north")
        chart, details = page["items"][0]["chart"], page["items"][0]["details"]
        assert (names, page["total"], details["unit"]) == (["b-slow"], 1, "%")
        assert chart["max"][-1] == pytest.approx(80.2, abs=0.1)
        assert chart["lower"][-1] < 80 + 168 * 0.1 < chart["upper"][-1]
        assert len(chart["past"]) == len(chart["times"]) == 32
        assert listed(search="FAST")[0] == ["c-fast"]
        assert listed(limit=2, cursor=listed(limit=2)[1]["next"])[0] == ["b-slow", "a-idle"]

        service.call("PATCH", f"/v1/watches/{watch['id']}", {"paused": True})
        service.call("DELETE", "/v1/series/4")
        [gone] = listed(search="d-over")[1]["items"]
        assert (gone["paused"], gone["details"], gone["alerts"]) == (True, None, [])


def test_a_tag_matches_exactly(service, name):
    odd = {"site": "North", "ä%_": 'x="y"', 'of"site': "north", "note": '"site": "north"'}
    for suffix, tags in (("a", {"line": "1", "site": "north"}), ("b", odd)):
        service.send(name + suffix, [1])
        service.call("PATCH", f"/v1/series/{service.series(name + suffix)['id']}", {"tags": tags})

    def found(*tags):
        items = service.call("GET", "/v1/series", search=name, tag=tags)["items"]
        return [item["name"].removeprefix(name) for item in items]

    assert found("site=north") == found("site=north", "line=1") == ["a"]
    assert found('ä%_=x="y"') == ["b"]
    assert found("site=nort") == found("site=north", "line=2") == []
    assert_problem(service.http.get("/v1/series?tag=north"), 422, "tag")
