# Runs .ci/run, with RustSec's advisories. The published vectors are not in the repository, so the
# end of the log names the tests that were left out.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  # Advisories appear without any change of ours.
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  tests:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # The runner is Ubuntu with an ordinary user, and the second suite needs Debian's packages and
    # root. The capability and the AppArmor setting let its tests mount file systems.
    container:
      image: rust:1.95-bookworm
      options: >-
        --init --shm-size 1g --cap-add SYS_ADMIN --security-opt apparmor=unconfined
        --device /dev/fuse
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
          # The tests of an upgrade build the first release.
          fetch-depth: 0
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      # .ci/run installs its linters, Kubernetes, etcd and Compose with it.
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - name: Let the container's root read the runner's checkout with git
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
        env:
          CTDAP_TEST_ADVISORIES: "1"
