# From the checkout's top folder: docker build -f deploy/Dockerfile -t echodrive .
FROM python:3.13-slim AS build
WORKDIR /src
COPY deploy/constraints.txt ./
RUN python -m venv /opt/echodrive \
    && /opt/echodrive/bin/pip install --no-cache-dir --only-binary :all: -r constraints.txt
COPY . .
RUN /opt/echodrive/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.13-slim
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home echodrive \
    && install -d -o echodrive -g echodrive /data
COPY --from=build /opt/echodrive /opt/echodrive
ENV PATH=/opt/echodrive/bin:$PATH \
    NUMBA_CACHE_DIR=/data/cache/numba \
    MPLCONFIGDIR=/data/cache/matplotlib \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# The first start compiles the solver before it listens.
HEALTHCHECK --interval=30s --timeout=10s --start-period=300s \
    CMD ["python", "-c", "import httpx; httpx.get('http://127.0.0.1:8000/health', trust_env=False).raise_for_status()"]
# No shell in between: the service itself must get the stop signal, to switch the AWG's outputs off.
ENTRYPOINT ["echodrive"]
CMD ["serve", "--rig", "/etc/echodrive/rig.toml", "--data-dir", "/data", \
     "--host", "0.0.0.0", "--port", "8000", "--api-key-file", "/run/secrets/api_key"]
