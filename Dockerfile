FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/recon \
    && /opt/recon/bin/pip install --no-cache-dir --constraint constraints.txt '.[dask,opcua,postgres]'

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 recon && install -d -o recon -g recon /data
COPY --from=build /opt/recon /opt/recon
# It listens on every address of the container, so it starts only if it is given a RECON_TOKEN.
ENV PATH=/opt/recon/bin:$PATH RECON_HOST=0.0.0.0 RECON_DATA=/data NUMBA_CACHE_DIR=/home/recon/numba
USER 10001
WORKDIR /home/recon
VOLUME /data
EXPOSE 8000
# Docker may hand the container a proxy, which could not reach it here.
HEALTHCHECK --start-period=90s --timeout=10s \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8000/health')"]
CMD ["recon", "serve"]
