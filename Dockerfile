# Two images: --target head (the default) and --target worker. See docs/deploy.md.

FROM --platform=$BUILDPLATFORM node:20-slim AS xterm
WORKDIR /web/xterm
COPY web/xterm ./
RUN mkdir ../console && npm ci --no-audit --no-fund --ignore-scripts && node copy.js

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
COPY --from=xterm /web/console/xterm web/console/xterm
ARG VERSION=devel
ARG TARGETARCH
RUN go run ./tools/dist install -version "$VERSION" -platform "linux/$TARGETARCH" -destdir /out \
 && install -d -m 700 /skeleton/state

FROM debian:stable-slim AS worker
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates git tini \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --create-home --uid 1000 --shell /bin/bash worker \
 && install -d -o worker -g worker /work
COPY --from=build /out/usr/local/bin/alknet-worker /usr/local/bin/
COPY --from=build /out/usr/local/share/doc /usr/local/share/doc
USER 1000:1000
ENV SHELL=/bin/bash
WORKDIR /work
# tini reaps the orphans that callers' commands leave.
ENTRYPOINT ["tini", "--", "alknet-worker", "--root", "/work"]

FROM scratch AS head
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/usr/local/bin/alknet-head /usr/local/bin/
COPY --from=build /out/usr/local/share/doc /usr/local/share/doc
COPY --from=build --chown=65532:65532 /skeleton/ /
USER 65532:65532
ENV PATH=/usr/local/bin ALKNET_STATE=/state
VOLUME /state
EXPOSE 7420/tcp 7420/udp
ENTRYPOINT ["alknet-head"]
CMD ["serve", "--listen", ":7420"]
