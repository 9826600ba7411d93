name: Release

on:
  release:
    types: [published]

permissions:
  contents: read

# The tarball is made once. Each system tests the addon and the JavaScript that are in it, and then it is attached.
jobs:
  pack:
    runs-on: ubuntu-24.04
    container: node:22-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
      - run: apt-get update && apt-get install -y cmake g++-aarch64-linux-gnu g++-mingw-w64-x86-64-posix
      - run: npm run prebuilds
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: sockpeek-*.tgz
          if-no-files-found: error

  test:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: linux-x64, os: ubuntu-24.04 }
          - { name: linux-arm64, os: ubuntu-24.04-arm }
          - { name: linux-x64-musl, os: ubuntu-24.04 }
          - { name: linux-arm64-musl, os: ubuntu-24.04-arm }
          - { name: darwin-arm64, os: macos-latest }
          - { name: darwin-x64, os: macos-15-intel }
          - { name: win32-x64, os: windows-latest }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    env:
      # The tests run the examples, which are not packed. Without CI, one whose outside client is missing is skipped.
      SUITE: >-
        npm ci --ignore-scripts &&
        node -e "import('./scripts/build-typescript.js').then((build) => build.buildPrograms())" &&
        CI= npx vitest run
      SOCKPEEK_PYTHON: python
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      # No addon is compiled here, so the tests can load only the one that was packed.
      - run: tar -xzf sockpeek-*.tgz --strip-components=1 package/prebuilds package/dist
      - if: runner.os == 'Windows'
        run: node scripts/windows/peers.js
      - if: ${{ !endsWith(matrix.name, 'musl') }}
        run: sh -c "$SUITE"
      # Not as the job's container, because actions cannot run in Alpine on arm64.
      - if: endsWith(matrix.name, 'musl')
        run: docker run --init --volume "$PWD:/project" --workdir /project node:22-alpine sh -c "$SUITE"

  attach:
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - run: tar -xzf sockpeek-*.tgz && tar -czf prebuilds.tar.gz -C package prebuilds
      - run: gh release upload "$GITHUB_REF_NAME" sockpeek-*.tgz prebuilds.tar.gz --repo "$GITHUB_REPOSITORY"
        env:
          GH_TOKEN: ${{ github.token }}
