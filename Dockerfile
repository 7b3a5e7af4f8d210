FROM rust:1.95-slim-bookworm AS build
WORKDIR /build
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/build/target \
    cargo build --locked --release && cp target/release/pghoist /pghoist

# glibc, libgcc and the CA certificates, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /pghoist /usr/local/bin/pghoist
COPY deploy/docker/pghoist.toml /etc/pghoist/pghoist.toml
ENV PGHOIST_CONFIG=/etc/pghoist/pghoist.toml
USER 65532:65532
EXPOSE 6432 9432
HEALTHCHECK --interval=10s --timeout=6s --start-period=10s CMD ["/usr/local/bin/pghoist", "healthcheck"]
ENTRYPOINT ["/usr/local/bin/pghoist"]
