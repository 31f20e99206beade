# Builds the programs that docs/heir.md names: everything for Linux, and the wallet for macOS and
# Windows. Each carries the page open.html, which is also shipped by itself. For a tag it drafts a
# release with their checksums, which a maintainer then publishes.
name: release

on:
  push:
    tags: ["v*"]
  # Run by hand on a branch, it builds and tries the programs, and drafts nothing.
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  # Built once, so that every program carries the same bytes.
  page:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 20
          package-manager-cache: false
      - run: npm ci && npm run build
        working-directory: js
      - uses: actions/upload-artifact@v6
        with:
          name: open.html
          path: js/dist/open.html
          if-no-files-found: error

  build:
    name: ${{ matrix.file }}
    needs: page
    strategy:
      fail-fast: false
      matrix:
        include:
          # Built on Debian 12, so that it needs no newer glibc than that has.
          - file: ctdap-linux-x86_64
            runner: ubuntu-24.04
            container: rust:1.95-bookworm
          - file: ctdap-wallet-macos-arm64
            runner: macos-15
            flags: --no-default-features --features cli,oracle
          - file: ctdap-wallet-macos-x86_64
            runner: macos-15-intel
            flags: --no-default-features --features cli,oracle
          - file: ctdap-wallet-windows-x86_64.exe
            runner: windows-2025
            flags: --no-default-features --features cli,oracle
            suffix: .exe
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.container }}
    timeout-minutes: 60
    env:
      FILE: ${{ matrix.file }}
      RUSTUP_TOOLCHAIN: 1.95.0
      # For Windows: the runner needs no NASM, and the heir no Visual C++ runtime.
      AWS_LC_SYS_PREBUILT_NASM: "1"
      CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_RUSTFLAGS: -C target-feature=+crt-static
    steps:
      - name: Keep line ends as they are committed
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v7
        with:
          name: open.html
          path: js/dist
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update
      - run: cargo build --release --locked --bin ctdap --features page ${{ matrix.flags }}
        env:
          # Printed on each sheet, so that an heir knows where to get the program.
          CTDAP_HOME_PAGE: ${{ github.server_url }}/${{ github.repository }}/releases
      - run: cp "target/release/ctdap${{ matrix.suffix }}" "$FILE"
      - run: scripts/try-binary "./$FILE" js/dist/open.html
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.file }}
          path: ${{ matrix.file }}
          if-no-files-found: error

  draft:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v7
        with:
          path: programs
          merge-multiple: true
      - name: Write the checksums
        working-directory: programs
        run: sha256sum ctdap-* open.html | tee SHA256SUMS
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          gh release create "$GITHUB_REF_NAME" programs/* LICENSE-MIT LICENSE-APACHE \
            --draft --verify-tag --title "ctdap $GITHUB_REF_NAME" \
            --notes "docs/heir.md says which file to take, and how to check it against SHA256SUMS."
