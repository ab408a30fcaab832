"""Sending each request to a thread or to the pool, by its cost."""

import asyncio
from contextlib import nullcontext
from functools import partial
from typing import Annotated, TypeVar

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from forerun.base.capacity import acquire_slot, require_client
from forerun.base.database import Database
from forerun.base.errors import InvalidError
from forerun.base.settings import Settings
from forerun.forecasting.answering import batches, singles
from forerun.forecasting.answering.child import Job
from forerun.forecasting.answering.costs import MAX_VALUES
from forerun.forecasting.answering.pool import Pool
from forerun.forecasting.schemas import ForecastRequest
from forerun.registry.loading import ModelCache

# Light requests that are answered at once. More would only take the GIL from ingestion.
_THREADS = 4
# The step of a quick forecast is chosen from its readings, so a batch of those may turn out larger
# than estimated. It is stopped at this size, which `MAX_VALUES` of the longest kind stay under.
_MAX_REPLY_BYTES = 40 * MAX_VALUES

Result = TypeVar("Result")


class Answerer:
    """Use it only from the event loop. `client` is the HTTP request, to see if it is abandoned."""

    def __init__(self, database: Database, cache: ModelCache, settings: Settings) -> None:
        self._database, self._cache, self._seconds = database, cache, settings.max_forecast_seconds
        self._threads, self._pool = asyncio.Semaphore(_THREADS), Pool(settings)

    async def forecast(
        self, request: ForecastRequest, render: singles.Render, client: Request
    ) -> bytes:
        job = partial(singles.answer_if_light, request, render, self._seconds)
        outcome = await self._in_thread(job, client)
        if isinstance(outcome, bytes):
            return outcome
        with self._pool.admitting(outcome):
            return await self._pool.run(partial(singles.answer, request, render), client)

    async def batch(self, request: batches.BatchRequest, client: Request) -> bytes:
        plan = await self._in_thread(partial(batches.make_plan, request, self._seconds), client)
        run = self._in_thread if plan.cost.is_light else self._pool.run
        whole, size = batches.Part([], []), 0
        with nullcontext() if plan.cost.is_light else self._pool.admitting(plan.cost):
            while (done := len(whole.items) + len(whole.errors)) < len(plan.names):
                names = plan.names[done : done + plan.size]
                part = await run(partial(batches.make_part, plan.request, names), client)
                if (size := size + sum(map(len, part.items))) > _MAX_REPLY_BYTES:
                    raise InvalidError(
                        f"The reply passed {_MAX_REPLY_BYTES:,} bytes. Ask for at most {done:,} "
                        "`series` at a time, or for a shorter `horizon` or fewer `quantiles`."
                    )
                whole.items.extend(part.items)
                whole.errors.extend(part.errors)
        return batches.to_reply(plan.request, whole)

    def close(self) -> None:
        self._pool.close()

    async def _in_thread(self, job: Job[Result], client: Request) -> Result:
        async with acquire_slot(self._threads):
            await require_client(client)
            return await run_in_threadpool(job, self._database, self._cache)


async def _answerer(request: Request) -> Answerer:
    answerer: Answerer = request.app.state.answerer
    return answerer


SharedAnswerer = Annotated[Answerer, Depends(_answerer)]
