FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/lipgrad && /opt/lipgrad/bin/pip install --no-cache-dir "/source[postgres]"

FROM python:3.12-slim
COPY --from=build /opt/lipgrad /opt/lipgrad
RUN useradd --uid 10001 --create-home --home-dir /data lipgrad
ENV PATH=/opt/lipgrad/bin:$PATH LIPGRAD_HOST=0.0.0.0 LIPGRAD_LOG_FORMAT=json
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8470
ENTRYPOINT ["lipgrad"]
CMD ["serve"]
