# Any Debian or Ubuntu image with Python 3.11 or later, and its venv module.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build

# `cpu`, or a CUDA build of PyTorch such as `cu130`, from PyTorch's own index.
ARG TORCH=cpu
# A page or folder of wheels that has PyTorch. It takes the place of that index.
ARG TORCH_WHEELS=
ENV UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1 VIRTUAL_ENV=/opt/forerun PATH=/opt/uv/bin:$PATH
RUN python3 -m venv --without-pip /opt/forerun \
    && python3 -m venv /opt/uv && pip install --no-cache-dir uv

# The dependencies come first, so that a change to the code does not install them again.
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
RUN if [ -n "$TORCH_WHEELS" ]; then export UV_FIND_LINKS="$TORCH_WHEELS"; \
    else export UV_TORCH_BACKEND="$TORCH"; fi \
    && uv pip install --constraint requirements.lock --requirement pyproject.toml
COPY alembic alembic
COPY models models
COPY app app
RUN uv pip install --no-deps .

FROM ${BASE}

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
