FROM python:3.11-slim-bookworm AS build

# `cpu`, or a CUDA build of PyTorch such as `cu130`.
ARG TORCH=cpu
ENV UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1 UV_TORCH_BACKEND=${TORCH} VIRTUAL_ENV=/opt/forerun
RUN pip install --no-cache-dir uv && uv venv --python /usr/local/bin/python /opt/forerun

# The dependencies come first, so that a change to the code does not install them again.
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
RUN uv pip install --constraint requirements.lock --requirement pyproject.toml
COPY alembic alembic
COPY models models
COPY app app
RUN uv pip install --no-deps .

FROM python:3.11-slim-bookworm

RUN useradd --uid 10001 --home-dir /var/cache/forerun --no-create-home forerun \
    && install --directory --owner forerun /var/cache/forerun /data
COPY --from=build /opt/forerun /opt/forerun
ENV PATH=/opt/forerun/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/forerun/numba \
    FORERUN_DATA_DIR=/data \
    FORERUN_HOST=0.0.0.0
USER 10001
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=15s --start-period=30s CMD ["forerun", "health"]
CMD ["forerun", "serve"]
