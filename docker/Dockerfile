# From the project's root:  docker build -f docker/Dockerfile -t unsalt .
# CUDA's compiler and libraries come as wheels, and `docker run --gpus all` adds the driver.
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md /src/
COPY gpu /src/gpu
COPY service /src/service
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[gpu,cluster,science]"

RUN useradd --uid 10001 --create-home unsalt && install -d -o unsalt /data/jobs
USER 10001
ENV UNSALT_HOST=0.0.0.0 \
    UNSALT_JOB_FOLDER=/data/jobs \
    NUMBA_CACHE_DIR=/home/unsalt/numba \
    CUPY_CACHE_DIR=/home/unsalt/cupy \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
# On a processor like the builder's, this spares each container the compiling.
RUN python -c "import unsalt; unsalt.warm_up('cpu')"

VOLUME /data/jobs
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=300s \
    CMD ["python", "-c", "import http.client as h; from unsalt_service.settings import load; c = h.HTTPConnection('127.0.0.1', load().port); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["unsalt"]
CMD ["serve"]
