name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  debian:
    name: Debian ${{ matrix.release }}
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        release: [12, 13]
    container:
      image: debian:${{ matrix.release }}
      # The tests make network and user namespaces and TUN devices, which Docker by default
      # forbids. The virtual radio's air is in /dev/shm, which by default has only 64 MB.
      options: --privileged --shm-size 2g
    env:
      LANG: C.UTF-8
    steps:
      - name: Install git, without which the checkout is no repository
        run: |
          apt-get update
          apt-get install -y --no-install-recommends ca-certificates git
          git config --system --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/cache@v4
        with:
          path: build/ccache
          key: ccache-${{ matrix.release }}-${{ hashFiles('include/**', 'lib/**', 'python/otfs/bindings/**') }}
          restore-keys: ccache-${{ matrix.release }}-
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        with:
          name: docs-debian-${{ matrix.release }}
          path: build/docs/html
