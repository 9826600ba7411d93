name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  # Every check, on the system that .ci/run is written for.
  debian:
    runs-on: ubuntu-24.04
    container:
      image: node:20-bookworm
      # LeakSanitizer stops threads with ptrace.
      options: --init --cap-add=SYS_PTRACE
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          # The hand-off tests take the first release from the history.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
      - run: bash .ci/run

  desktop:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
        node: [20, 22, 24, 26]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      # The other ends of the pipe tests. The image has MinGW-w64 and CPython.
      - if: runner.os == 'Windows'
        run: node scripts/windows/peers.js
      - run: npm test
        env:
          SOCKPEEK_PYTHON: python

  musl:
    runs-on: ubuntu-24.04
    container: node:22-alpine
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: apk add cmake make g++ linux-headers curl openssl
      # Without CI, a test whose outside client is not installed is skipped.
      - run: CI='' npm test
