"""A watch as it is asked for, and as it is shown."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field, StrictBool, field_validator

from forerun.base.errors import InvalidError
from forerun.base.fields import ModelName, Number, Strict, Text
from forerun.base.times import DAY, SECOND, Time, format_duration
from forerun.forecasting.limits import Limit, LimitForecast
from forerun.forecasting.schemas import WEARS
from forerun.series.horizons import TrainedHorizon
from forerun.series.selection.selectors import Selection, Selector
from forerun.series.steps import parse_step
from forerun.watching.webhooks import Webhook


def length_of(interval: str) -> int:
    """In nanoseconds."""
    return parse_step(interval).length


def _interval(text: str) -> str:
    try:
        step = parse_step(text)
    except InvalidError:
        step = None
    if step is None or step.unit != "nanoseconds" or not SECOND <= step.length <= 366 * DAY:
        raise ValueError("use a duration from 1s to 366d, such as 5min, 1h or PT30S")
    return format_duration(step.length)


Interval = Annotated[Text, AfterValidator(_interval)]


class WatchedLimit(Limit):
    probability: Number = Field(
        0.5,
        gt=0,
        le=1,
        description="The alert fires at this chance, and resolves under half of it.",
    )


class Retraining(Strict):
    """A new version goes live only if it beats the live one on readings that neither trained on."""

    on_lost_accuracy: StrictBool = True
    every: Interval | None = Field(None, description="Also train again this often.")
    update_every: Interval | None = Field(
        None, description="Let a Kalman strategy's filter absorb the new readings this often."
    )
    time_budget: Number = Field(60, gt=0, le=86_400, description="Seconds for each retraining.")


class WatchChange(Strict):
    """In a change, a field that is left out stays, and one that is sent is replaced whole."""

    series: Selection | None = Field(
        None, description="A name, a list or a selector. Empty: all that `model` was trained on."
    )
    every: Interval | None = Field(
        None, description="Time between ticks. Empty: the model's step, kept from 10s to 1h."
    )
    horizon: TrainedHorizon | None = Field(
        None, description="Steps, or a duration such as `30d`. Empty: the model's trained one."
    )
    limits: list[WatchedLimit] = Field([], max_length=20)
    wears: StrictBool | None = Field(None, description=WEARS)
    silent_after: Interval | None = Field(
        None,
        description="The age of the newest reading. Empty: five steps, and at least 1min. A held "
        "series is then never silent.",
    )
    retrain: Retraining | None = Field(
        Retraining(), description="`false` or null: the watch never makes a version."
    )
    webhook: Webhook | None = Field(None, description="Receives each alert. A URL is enough.")
    notify: list[Text] = Field(
        [], max_length=20, description="Channels that get each alert. GET /v1/channels lists them."
    )
    paused: StrictBool = False

    @field_validator("retrain", mode="before", json_schema_input_type=Retraining | bool | None)
    @classmethod
    def _may_be_a_switch(cls, given: object) -> object:
        return ({} if given else None) if isinstance(given, bool) else given

    @field_validator("webhook", mode="before", json_schema_input_type=Webhook | str | None)
    @classmethod
    def _may_be_a_url(cls, given: object) -> object:
        return {"url": given} if isinstance(given, str) else given

    @field_validator("notify", mode="before", json_schema_input_type=list[str] | str | None)
    @classmethod
    def _may_be_a_name(cls, given: object) -> object:
        return [given] if isinstance(given, str) else [] if given is None else given

    @field_validator("limits", mode="before")
    @classmethod
    def _may_be_null(cls, given: object) -> object:
        return [] if given is None else given

    @field_validator("limits")
    @classmethod
    def _differ(cls, limits: list[WatchedLimit]) -> list[WatchedLimit]:
        if len(set(map(repr, limits))) < len(limits):
            raise ValueError("the same limit is there twice")
        return limits


class WatchRequest(WatchChange):
    model: ModelName | None = Field(
        None,
        description="Its live version forecasts. Empty: give `series` and `horizon`, and the watch "
        "makes a model of each series.",
    )


class Outlook(BaseModel):
    """The newest forecast, in short."""

    version: int = Field(description="0 for a quick model.")
    strategy: str | None = None
    series: str
    origin: Time
    step: str | int | None = None
    limits: list[LimitForecast]
    warnings: list[str]


class Watched(BaseModel):
    series: str
    status: Literal["waiting", "ok", "failing"] = Field(
        description="`waiting` until a watch with no model can forecast it."
    )
    error: str | None = Field(description="Why the last tick failed for it, or what it waits for.")
    latest: Outlook | None


class Watch(BaseModel):
    id: int
    model: str
    owns_model: bool = Field(description="It was given no model, and made this one.")
    series: str | list[str] | Selector | None
    series_count: int = Field(description="How many series the last tick evaluated.")
    every: str
    horizon: int | None = Field(description="Null unless it was given in steps.")
    horizon_duration: str | None = Field(description="The horizon, if it was given as a duration.")
    limits: list[WatchedLimit]
    wears: bool | None = Field(None, description="Null: as set on each series.")
    silent_after: str | None
    retrain: Retraining | None
    webhook: Webhook | None = Field(description="Has its `secret` only in the reply that set it.")
    notify: list[str] = []
    paused: bool
    status: Literal["waiting", "ok", "failing", "paused"] = Field(
        description="`waiting` until its first tick, or while all its series wait."
    )
    error: str | None = Field(description="Why the last tick failed.")
    warnings: list[str]
    created: str
    last_tick: str | None
    next_tick: str | None
    ticks: int
    missed_ticks: int = Field(description="Ticks skipped because no worker was free in time.")
    latest: Outlook | None = Field(description="For a fleet, see GET /v1/watches/{id}/series.")
    last_run: str | None = Field(description="The newest run that it started.")


class Channel(BaseModel):
    name: str
