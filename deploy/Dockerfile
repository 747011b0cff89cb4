# The context is a checkout, or the `image` folder that `flockstep deploy` writes.
# Any Debian-like base with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

# Only a change to this list makes the dependencies be fetched again.
FROM ${BASE_IMAGE} AS list
COPY pyproject.toml /
RUN python3 -c "import tomllib; p = tomllib.load(open('/pyproject.toml', 'rb'))['project']; \
print(*p['dependencies'], *p['optional-dependencies']['dashboard'], sep='\n')" > /requirements.txt

FROM ${BASE_IMAGE} AS dependencies
ENV PATH=/opt/flockstep/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUTF8=1
COPY --from=list /requirements.txt /opt/flockstep/
RUN python3 -m venv /opt/flockstep && pip install --requirement /opt/flockstep/requirements.txt

# Only the wheel leaves this stage, so no other file of the context is in the image.
FROM dependencies AS wheel
COPY . /usr/src/flockstep
RUN pip wheel --no-deps --wheel-dir /wheel /usr/src/flockstep

FROM dependencies
COPY --from=wheel /wheel /wheel
# The folders are made here since a new volume takes the owner of the one that it is mounted on.
RUN pip install --no-deps /wheel/*.whl \
    && rm -rf /wheel \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /tmp flockstep \
    && install --directory --owner flockstep --group flockstep --mode 700 /data /keys /agent-keys

# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["flockstep"]
