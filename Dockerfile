ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /source
# With wheels in wheels/ (see scripts/wheels), the build needs no package index.
COPY wheels wheels
COPY requirements/runtime.txt .
ENV PIP_FIND_LINKS=/source/wheels PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python -m venv /opt/pvcg \
    && if ls wheels/*.whl >/dev/null 2>&1; then /opt/pvcg/bin/pip config --site set global.no-index true; fi \
    && /opt/pvcg/bin/pip install --quiet --no-deps -r runtime.txt
COPY pyproject.toml README.md ./
COPY shared shared
COPY supplier_client supplier_client
COPY coordinator coordinator
RUN /opt/pvcg/bin/pip install --quiet --no-deps . && rm -f /opt/pvcg/pip.conf

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --create-home pvcg && install -d -o pvcg /data
COPY --from=build /opt/pvcg /opt/pvcg
ENV PATH=/opt/pvcg/bin:$PATH OPENBLAS_NUM_THREADS=1
USER pvcg
WORKDIR /data
EXPOSE 8000
# A supplier's container sets PVCG_SUPPLIER_PORT. One that serves TLS needs a check of its own.
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD python -IS -c "import sys, urllib.request as r; r.urlopen(sys.argv[1], timeout=8)" \
    "http://127.0.0.1:${PVCG_SUPPLIER_PORT:-8000}/healthz?ready=true" || exit 1
CMD ["pvcg", "serve", "--host", "0.0.0.0"]
