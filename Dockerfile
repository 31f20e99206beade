# The custodian alone, with no wallet code, no shell and no root.
# To load a PKCS#11 module, set RUNTIME_IMAGE to a Debian that has it.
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
    && install -D -s target/release/ctdap /image/usr/local/bin/ctdap \
    && rm -r target

# The libraries that it links, the authorities for SMTP and webhooks, and its two volumes.
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
RUN ldd /image/usr/local/bin/ctdap > libraries \
    && awk '{ for (i = 1; i <= NF; i++) if ($i ~ /^\//) print $i }' libraries > paths \
    && while read -r path; do install -D "$path" "/image/usr${path#/usr}"; done < paths \
    && for name in lib lib64; do if [ -d "/image/usr/$name" ]; then ln -s "usr/$name" "/image/$name"; fi; done \
    && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
    && install -d -o 10001 -g 10001 -m 700 /image/data /image/keyring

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
