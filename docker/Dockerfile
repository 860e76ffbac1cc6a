# syntax=docker/dockerfile:1.7
# Build from the top of the repository:  docker build -f docker/Dockerfile -t hhj-dolfinx .
FROM dolfinx/dolfinx:v0.11.0

# The base image's PYTHONPATH ends in ":", which would put a user's /data before the standard
# library. It builds Gmsh itself, so that needs no further packages.
ENV PYTHONPATH=${PYTHONPATH%:}

COPY pyproject.toml README.md LICENSE /opt/hhj-dolfinx/
COPY hhj_dolfinx /opt/hhj-dolfinx/hhj_dolfinx
# The image has DOLFINx, so the `binary` extra must stay out. So must the wheel of Gmsh.
# hadolint ignore=DL3013
RUN sed -i '/^ *"gmsh/d' /opt/hhj-dolfinx/pyproject.toml \
    && python3 -m pip install --no-cache-dir "/opt/hhj-dolfinx[lab]"
COPY demos /opt/hhj-dolfinx/demos

WORKDIR /data
EXPOSE 8888
CMD ["hhj-dolfinx", "--help"]
