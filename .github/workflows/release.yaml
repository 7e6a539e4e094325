name: release
on:
  push: {tags: ["v[0-9]+.[0-9]+.[0-9]+"]}
permissions: {contents: read}
concurrency: {group: "release-${{ github.ref }}"}
jobs:
  publish:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    permissions: {contents: read, packages: write}
    defaults:
      run: {shell: bash}
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - name: Check the tag
        run: |
          version="${GITHUB_REF_NAME#v}"
          require() {
            [ "$2" = "$version" ] || { echo "::error::The tag is $GITHUB_REF_NAME, but $1 is $2"; exit 1; }
          }
          chart=deploy/helm/edgeplace/Chart.yaml
          require "pyproject.toml's version" "$(sed -n 's/^version = "\(.*\)"$/\1/p' pyproject.toml)"
          require "Chart.yaml's version" "$(sed -n 's/^version: //p' "$chart")"
          require "Chart.yaml's appVersion" "$(sed -n 's/^appVersion: //p' "$chart")"
          # An owner's name may have capitals, and an image's may not.
          printf 'VERSION=%s\nREGISTRY=ghcr.io/%s\n' "$version" "${GITHUB_REPOSITORY_OWNER,,}" >> "$GITHUB_ENV"
      - uses: azure/setup-helm@v4
        with: {version: v4.2.0}
      - name: Package the chart
        run: |
          values=deploy/helm/edgeplace/values.yaml
          sed -i "s|^  repository: localhost/edgeplace$|  repository: $REGISTRY/edgeplace|" "$values"
          helm package deploy/helm/edgeplace --destination dist
          helm template "dist/edgeplace-$VERSION.tgz" | grep -F "image: \"$REGISTRY/edgeplace:$VERSION\""
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Publish the image
        run: |
          docker buildx build --file deploy/Dockerfile --platform linux/amd64,linux/arm64 \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
            --label "org.opencontainers.image.version=$VERSION" \
            --label "org.opencontainers.image.revision=$GITHUB_SHA" \
            --tag "$REGISTRY/edgeplace:$VERSION" --push .
      # Last, so that no published chart names a missing image.
      - name: Publish the chart
        env:
          TOKEN: ${{ github.token }}
        run: |
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
          helm push "dist/edgeplace-$VERSION.tgz" "oci://$REGISTRY/charts"
