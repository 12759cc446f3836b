# One image for the coordinator and the agents. Build it from the project's root:
#   docker build -f deploy/Dockerfile -t fedinfer .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml LICENSE README.md ./
COPY compute compute
COPY coordinator coordinator
COPY fedinfer fedinfer
COPY protocol protocol
COPY site_agent site_agent
RUN python -m venv /opt/fedinfer && /opt/fedinfer/bin/pip install --no-cache-dir '.[dask,formats,postgres]'

FROM python:3.11-slim
COPY --from=build /opt/fedinfer /opt/fedinfer
# A new named volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --home-dir /var/lib/fedinfer --create-home fedinfer \
    && install -d -o fedinfer -m 0700 /run/invitation
ENV PATH=/opt/fedinfer/bin:$PATH FEDINFER_LOG_FORMAT=json PYTHONUNBUFFERED=1
USER 10001
WORKDIR /var/lib/fedinfer
EXPOSE 8470
# This suits the default command. An agent's container uses `fedinfer agent health` instead.
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["fedinfer", "coordinator", "ready"]
ENTRYPOINT ["fedinfer"]
CMD ["coordinator", "serve", "--host", "0.0.0.0"]
