# One image for scheduler, workers and client. From the checkout's root:
#   docker build --file deploy/docker/Dockerfile --tag cvagraph:0.1.0 .
FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/cvagraph \
    && /opt/cvagraph/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3]"

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --home-dir /tmp cvagraph
COPY --from=build /opt/cvagraph /opt/cvagraph
COPY deploy/node.sh /opt/cvagraph/bin/node.sh
# The installation is read-only, so compiled kernels are cached under /tmp.
ENV PATH=/opt/cvagraph/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
USER 10001
WORKDIR /tmp
ENTRYPOINT ["node.sh"]
CMD ["client", "cvagraph", "--help"]
