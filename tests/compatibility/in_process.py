"""Requests to the API without a server."""

import asyncio

import httpx


def request(app, method, path, **options):
    """Returns the reply, which must be a success."""

    async def send():
        transport = httpx.ASGITransport(app)
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return await client.request(method, path, **options)

    reply = asyncio.run(send())
    assert reply.is_success, reply.text
    return reply
