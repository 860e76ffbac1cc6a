# Build from the top of the repository:  docker build -f docker/Dockerfile -t hhj-dolfinx .
FROM dolfinx/dolfinx:v0.11.0

# The libraries that Gmsh's wheel loads. Their versions follow the base image.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /opt/hhj-dolfinx/
COPY hhj_dolfinx /opt/hhj-dolfinx/hhj_dolfinx
# The image has DOLFINx, so the `binary` extra must stay out.
# hadolint ignore=DL3013
RUN python3 -m pip install --no-cache-dir "/opt/hhj-dolfinx[lab]"
COPY demos /opt/hhj-dolfinx/demos

WORKDIR /data
EXPOSE 8888
CMD ["hhj-dolfinx", "--help"]
