# A tag such as v0.1.0 makes a draft release with binaries, and pushes an image.
# Started by hand, it builds the same and publishes nothing.
name: Release

on:
  push:
    tags: ["v[0-9]*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  version:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag is the crate's version
        if: github.event_name == 'push'
        run: |
          version=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml | head -n 1)
          if [[ $GITHUB_REF_NAME != "v$version" ]]; then
            echo "::error::The tag is $GITHUB_REF_NAME, and Cargo.toml has $version."
            exit 1
          fi

  binary:
    needs: version
    strategy:
      matrix:
        # A Linux binary needs the glibc that it was built with, or a later one.
        include:
          - { runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: macos-15, target: aarch64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal --target "$TARGET"
      - run: cargo +stable build --profile dist --locked --bin terrace --target "$TARGET"
      - name: Try the binary, and pack it
        run: |
          mkdir "terrace-$TARGET"
          cp "target/$TARGET/dist/terrace" README.md LICENSE "terrace-$TARGET"
          "terrace-$TARGET/terrace" check --schema schema
          tar -czf "terrace-$TARGET.tar.gz" "terrace-$TARGET"
      - uses: actions/upload-artifact@v4
        with:
          name: terrace-${{ matrix.target }}
          path: terrace-${{ matrix.target }}.tar.gz
          if-no-files-found: error

  image:
    needs: binary
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
      - run: docker build --tag terrace --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
      - run: docker run --rm --volume "$PWD/schema:/schema:ro" terrace check --schema /schema
      - name: Push it to the repository's packages
        if: github.event_name == 'push'
        env:
          TOKEN: ${{ github.token }}
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          docker tag terrace "$image"
          docker push "$image"

  release:
    if: github.event_name == 'push'
    needs: [binary, image]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: terrace-*
          merge-multiple: true
      - run: sha256sum terrace-*.tar.gz >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes terrace-*.tar.gz SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
