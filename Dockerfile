FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION=devel
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -o /out/bin/ \
    -ldflags "-s -w -X github.com/scittd/scittd/internal/cli.version=$VERSION" ./cmd/scittd ./cmd/scitt-cli
RUN mkdir -p /out/state/scittd

FROM scratch
# Roots for did:web hosts, OpenID providers and witnesses.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin/ /usr/local/bin/
# A new volume takes its owner from the directory that it is mounted on.
COPY --from=build --chown=65532:65532 /out/state/ /var/lib/
USER 65532:65532
# SQLite would otherwise find no directory to sort in.
ENV PATH=/usr/local/bin SCITTD_DATA_DIR=/var/lib/scittd SQLITE_TMPDIR=/var/lib/scittd
VOLUME /var/lib/scittd
EXPOSE 8443 9464
ENTRYPOINT ["scittd"]
CMD ["serve"]
