name: e2e
on:
  push: {branches: [main]}
  pull_request:
  workflow_dispatch:
permissions: {contents: read}
concurrency: {group: "e2e-${{ github.ref }}", cancel-in-progress: true}
jobs:
  e2e:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix: {cluster: [kind, k3s]}
    env:
      KUBECONFIG: ${{ github.workspace }}/out/kubeconfig
      EDGEPLACE_E2E_KUBECONFIG: ${{ github.workspace }}/out/kubeconfig
      EDGEPLACE_E2E_PROVIDER: ${{ github.workspace }}/tests/e2e/providers/docker
    steps:
      - uses: actions/checkout@v5
        with: {fetch-depth: 0}  # The upgrade test builds the last release.
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - name: Allow five nodes' worth of file watches
        run: mkdir out && sudo sysctl fs.inotify.max_user_instances=1024 fs.inotify.max_user_watches=524288
      - if: matrix.cluster == 'kind'
        uses: helm/kind-action@v1
        with: {install_only: true, version: v0.33.0}
      - name: Start kind
        if: matrix.cluster == 'kind'
        run: kind create cluster --config kind-config.yaml --image kindest/node:v1.35.8 --wait 5m
      - if: matrix.cluster == 'k3s'
        uses: actions/setup-go@v6
        with: {go-version: "1.26", cache: false}
      - name: Start k3s, with each node in a container
        if: matrix.cluster == 'k3s'
        run: go run github.com/k3d-io/k3d/v5@v5.8.3 cluster create --config tests/e2e/k3d-config.yaml
      - run: kubectl wait nodes --all --for=condition=Ready --timeout=5m
      - run: kubectl label namespace kube-system edgeplace.dev/test-cluster=true
      - run: make test-e2e
