name: Release

on:
  release:
    types: [published]

permissions:
  contents: read

jobs:
  prebuild:
    strategy:
      matrix:
        include:
          - { name: linux-x64-glibc, os: ubuntu-24.04, image: 'node:22-bookworm' }
          - { name: linux-arm64-glibc, os: ubuntu-24.04-arm, image: 'node:22-bookworm' }
          - { name: linux-x64-musl, os: ubuntu-24.04, image: 'node:22-alpine' }
          - { name: darwin-arm64, os: macos-latest, image: '' }
          - { name: win32-x64, os: windows-latest, image: '' }
    runs-on: ${{ matrix.os }}
    container: ${{ matrix.image }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - if: matrix.image == ''
        uses: actions/setup-node@v4
        with:
          node-version: 22
      - if: endsWith(matrix.name, 'glibc')
        run: apt-get update && apt-get install -y cmake
      - if: endsWith(matrix.name, 'musl')
        run: apk add cmake make g++ linux-headers
      - run: npm run prebuilds host
      # Against the prebuild itself. Without CI, a test whose outside client is not installed is skipped.
      - run: npm test
        env:
          CI: ''
          PREBUILDS_ONLY: '1'
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}
          path: prebuilds

  attach:
    needs: prebuild
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          path: prebuilds
          merge-multiple: true
      - run: npm pack
      - run: tar -czf prebuilds.tar.gz prebuilds/*/*.node
      - run: gh release upload "$GITHUB_REF_NAME" sockpeek-*.tgz prebuilds.tar.gz
        env:
          GH_TOKEN: ${{ github.token }}
