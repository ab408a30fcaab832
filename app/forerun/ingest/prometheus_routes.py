"""The route that Prometheus writes to."""

from fastapi import APIRouter, HTTPException, Request

from forerun.base.errors import MalformedError
from forerun.formats.batch import PointTable
from forerun.formats.remote_write import read_remote_write
from forerun.ingest.receiver import SharedReceiver

router = APIRouter(tags=["Collectors"])
_BYTES = {"schema": {"type": "string", "format": "binary"}}
_BODY = {"content": dict.fromkeys(["application/x-protobuf", "application/octet-stream"], _BYTES)}


@router.post("/api/v1/write", status_code=204, openapi_extra={"requestBody": _BODY})
async def write_prometheus(request: Request, receiver: SharedReceiver) -> None:
    """Prometheus remote write 1.0. A series is named as `up,instance=pump:9100,job=node`.

    The reply is 204 after the commit. With bad series it is 400, and the good ones are stored.
    """
    proto = request.headers.get("content-type", "").partition("proto=")[2]
    encoding = request.headers.get("content-encoding", "snappy").lower()
    if proto.strip('" ') not in ("", "prometheus.WriteRequest") or encoding != "snappy":
        raise HTTPException(
            415,
            "Forerun takes remote write 1.0, packed with Snappy. Set `protobuf_message` to "
            "prometheus.WriteRequest.",
        )

    def work(body: bytes) -> list[str]:
        batches, faults = read_remote_write(body, receiver.max_bytes)
        refused = receiver.store("prometheus", PointTable.of(batches)) if batches else {}
        return [*faults, *refused.values()]

    if faults := await receiver.handle(request, work):
        raise MalformedError(
            f"{len(faults)} series were refused, and the others stored. {' '.join(faults[:5])}"
        )
