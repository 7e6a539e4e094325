# From the repository's root:  docker build -f deploy/Dockerfile -t localhost/edgeplace:0.1.0 .
# Every dependency has wheels for linux/amd64 and linux/arm64, so `docker buildx build --platform` needs no compiler.
ARG BASE=docker.io/library/python:3.11-slim-trixie
ARG UV=ghcr.io/astral-sh/uv:0.13.8

FROM ${UV} AS uv

FROM ${BASE} AS build
COPY --from=uv /uv /usr/local/bin/uv
ENV UV_PROJECT_ENVIRONMENT=/opt/edgeplace UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1 UV_PYTHON_DOWNLOADS=never
WORKDIR /src
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-default-groups --no-install-project
COPY README.md LICENSE ./
COPY operator operator
COPY solvers solvers
COPY examples examples
COPY deploy/base deploy/base
RUN uv sync --frozen --no-default-groups --no-editable

FROM ${BASE}
LABEL org.opencontainers.image.title=edgeplace org.opencontainers.image.licenses=Apache-2.0
RUN useradd --uid 65532 --no-create-home --home-dir /tmp --shell /usr/sbin/nologin edgeplace
COPY --from=build /opt/edgeplace /opt/edgeplace
# Only /tmp need be writable. numba compiles the solvers into it, for the CPU that the pod lands on.
ENV PATH=/opt/edgeplace/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1
USER 65532
EXPOSE 8080 9443
ENTRYPOINT ["edgeplace"]
CMD ["run", "--listen=:8080"]
