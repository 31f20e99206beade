# The custodian alone, with no wallet code, no shell and no root.
# To load a PKCS#11 module, set RUNTIME_IMAGE to a Debian 12 or later that has it, and that has
# ca-certificates.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock README.md ./
COPY .cargo .cargo
COPY migrations migrations
COPY templates templates
COPY src src
# Cargo wants the targets that the manifest names to exist.
RUN mkdir -p benches/compare examples tests/outside && touch benches/compare/main.rs examples/wallet.rs tests/outside/main.rs \
    && cargo build --release --locked --no-default-features --features custodian --bin ctdap \
    && install -s target/release/ctdap ctdap \
    && rm -r target

ARG RUNTIME_IMAGE
COPY deploy/image/assemble .
RUN ./assemble ctdap /image "$RUNTIME_IMAGE"

FROM ${RUNTIME_IMAGE}
COPY --from=build /image /
USER 10001:10001
ENV PATH=/usr/local/bin:/usr/bin \
    CTDAP_DATA=/data \
    CTDAP_KEYRING=/keyring \
    CTDAP_LISTEN=0.0.0.0:8443 \
    CTDAP_ADMIN_LISTEN=0.0.0.0:8444 \
    CTDAP_LOG_FORMAT=json
VOLUME ["/data", "/keyring"]
EXPOSE 8443 8444
HEALTHCHECK --interval=10s --timeout=6s --start-period=20s CMD ["/usr/local/bin/ctdap", "health"]
ENTRYPOINT ["/usr/local/bin/ctdap"]
CMD ["serve"]
