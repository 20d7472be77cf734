# From the repository's root:  docker build -f deploy/Dockerfile -t spcmon:0.3.0 .
FROM python:3.11.14-slim-bookworm AS build

# Add extras with, for example, --build-arg PACKAGE='.[xgboost,msk,schemas]'.
ARG PACKAGE=.
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY estimators estimators
COPY monitor monitor
COPY thresholds thresholds
COPY src src
RUN python -m venv /opt/spcmon \
    && /opt/spcmon/bin/pip install --no-cache-dir --constraint constraints.txt "${PACKAGE}"

FROM python:3.11.14-slim-bookworm

# /data is for `fit` and `replay`. The cache is filled at the first start, as its code suits only that CPU.
# Each folder gives a new volume its owner.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin spcmon \
    && install --directory --owner spcmon --group spcmon /data /var/cache/spcmon
COPY --from=build /opt/spcmon /opt/spcmon

# Loopback, the default, cannot be reached from outside a container.
ENV PATH=/opt/spcmon/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/spcmon \
    PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1 \
    SPCMON_HTTP__LISTEN=:9750

USER 10001:10001
WORKDIR /data
EXPOSE 9750
HEALTHCHECK --interval=15s --timeout=5s --start-period=90s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9750/healthz', timeout=4)"]
ENTRYPOINT ["spcmon"]
CMD ["run", "--config", "/etc/spcmon/spcmon.toml"]
