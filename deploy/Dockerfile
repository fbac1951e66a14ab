# From the top of the checkout: docker build -f deploy/Dockerfile -t tickhawk .
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /src/
COPY adapters /src/adapters
COPY api /src/api
COPY cli /src/cli
COPY engine /src/engine
COPY replay /src/replay
# For Kafka: --build-arg EXTRAS='[kafka]'
ARG EXTRAS=""
RUN pip install --no-cache-dir "/src${EXTRAS}" \
    && tickhawk compile \
    && useradd --system --create-home --home-dir /var/lib/tickhawk tickhawk

USER tickhawk
WORKDIR /var/lib/tickhawk
# On another kind of CPU than the builder's, the first run compiles again, into this home folder.
VOLUME /var/lib/tickhawk
# A container's loopback is out of reach; whoever publishes the port chooses who may connect.
ENV TICKHAWK_LISTEN=0.0.0.0:9747
EXPOSE 9747
# The empty ProxyHandler keeps the check away from an http_proxy in the environment.
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:9747/healthz', timeout=10)"]

ENTRYPOINT ["tickhawk"]
CMD ["demo"]
