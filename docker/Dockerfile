# Build from the top of the repository: docker build -f docker/Dockerfile -t smilecraft .
FROM python:3.11-slim-bookworm AS base
RUN useradd --uid 10001 --user-group --create-home smilecraft \
    && install -d -o smilecraft -g smilecraft /opt/smilecraft /data
USER 10001:10001

FROM base AS build
WORKDIR /source
# The dependencies come first, so that a change to the code reuses their layer.
COPY requirements/runtime.txt requirements/
COPY docker/install.sh docker/
RUN sh docker/install.sh dependencies /opt/smilecraft
COPY pyproject.toml README.md ./
COPY docker/start.sh docker/
COPY alembic alembic
COPY examples examples
COPY service service
RUN sh docker/install.sh service /opt/smilecraft

FROM base
COPY --from=build --chown=10001:10001 /opt/smilecraft /opt/smilecraft
ENV PATH=/opt/smilecraft/bin:$PATH \
    SMILECRAFT_DATABASE_URL=sqlite:////data/smilecraft.db
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["sh", "/opt/smilecraft/start.sh"]
CMD ["serve", "--host", "0.0.0.0"]
