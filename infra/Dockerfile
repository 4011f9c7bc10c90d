# One image for the command, Dask, Prefect and MLflow. From the repository's root:
#   docker build -f infra/Dockerfile -t hypnobeat .
ARG BASE=python:3.11-slim
FROM $BASE AS build
WORKDIR /source
RUN pip install --no-cache-dir uv && python -m venv /opt/hypnobeat
COPY . .
# requirements.txt pins versions but, as constraints, brings in no development tool.
# psycopg2 lets MLflow use PostgreSQL, and bokeh draws Dask's dashboard.
RUN uv pip install --no-cache --compile-bytecode --python /opt/hypnobeat/bin/python \
    --constraint requirements.txt ".[s3]" psycopg2-binary bokeh

FROM $BASE
COPY --from=build /opt/hypnobeat /opt/hypnobeat
RUN useradd --create-home --uid 1000 hypnobeat && install -d -o hypnobeat /workspace
USER 1000
WORKDIR /workspace
# The installation is read-only for this user, so compiled kernels and Prefect's UI go to its home.
ENV PATH=/opt/hypnobeat/bin:$PATH \
    HYPNOBEAT_WORKSPACE=/workspace \
    NUMBA_CACHE_DIR=/home/hypnobeat/numba \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/hypnobeat/prefect-ui \
    DO_NOT_TRACK=true \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI=""
# Dask would have the C library return memory at once, which doubles the time of code with many large temporaries.
ENV DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON="{'MALLOC_TRIM_THRESHOLD_': None}"
CMD ["hypnobeat", "--help"]
