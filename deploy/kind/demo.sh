#!/usr/bin/env bash
# Installs Istio, Prometheus, the operator and an example on kind, and checks that real proxies follow the weights.
# It uses a kubeconfig of its own, so it never touches your current cluster. It can be run again.
set -euo pipefail
cd "$(dirname "$0")/../.."

ISTIO_VERSION=1.30.3
NODE_IMAGE=kindest/node:v1.35.8
IMAGE=localhost/edgeplace:0.1.0
STATE=$PWD/out/kind
ISTIO=$STATE/istio-$ISTIO_VERSION
export KUBECONFIG=$STATE/kubeconfig

step() { printf '\n== %s\n' "$1"; }
fail() { echo "$1" >&2; exit 1; }

for program in docker kind kubectl curl; do
  command -v "$program" >/dev/null || fail "$program is not on PATH. Without containers, try: make demo"
done
if [[ $(kind version) =~ v0\.([0-9]+) ]] && ((BASH_REMATCH[1] < 32)); then
  fail "kind 0.32 or later is needed to load an image into $NODE_IMAGE."
fi
docker info >/dev/null 2>&1 || fail "No Docker engine answers. Without containers, try: make demo"
# Five nodes share the host's inotify limits, and Ubuntu's defaults are too low for them.
if [ -r /proc/sys/fs/inotify/max_user_instances ] &&
  (($(</proc/sys/fs/inotify/max_user_instances) < 512 || $(</proc/sys/fs/inotify/max_user_watches) < 524288)); then
  echo "The inotify limits are below what kind advises. If nodes or pods fail with 'too many open files', run:" >&2
  echo "  sudo sysctl fs.inotify.max_user_instances=1024 fs.inotify.max_user_watches=524288" >&2
fi
mkdir -p "$STATE"

step "Cluster"
if grep -qx edgeplace <<<"$(kind get clusters)"; then
  kind export kubeconfig --name edgeplace
else
  kind create cluster --config kind-config.yaml --image "$NODE_IMAGE" --wait 5m
fi

step "Istio $ISTIO_VERSION, with its Prometheus"
if [ ! -x "$ISTIO/bin/istioctl" ]; then
  case $(uname -s) in Darwin) system=osx ;; *) system=linux ;; esac
  case $(uname -m) in aarch64 | arm64) processor=arm64 ;; *) processor=amd64 ;; esac
  release=https://github.com/istio/istio/releases/download/$ISTIO_VERSION
  curl -fsSL "$release/istio-$ISTIO_VERSION-$system-$processor.tar.gz" | tar -xz -C "$STATE"
fi
# Istio 1.30 defaults to registry.istio.io, which Istio retires in December 2026.
"$ISTIO/bin/istioctl" install --skip-confirmation --set profile=minimal --set hub=docker.io/istio
kubectl apply -f "$ISTIO/samples/addons/prometheus.yaml"

step "The operator"
docker build -f deploy/Dockerfile -t "$IMAGE" .
kind load docker-image "$IMAGE" --name edgeplace
kubectl apply --server-side -f crds
kubectl apply -k deploy/kind
kubectl -n edgeplace-system rollout restart deployment/edgeplace # The tag is the same after a rebuild.
kubectl -n edgeplace-system rollout status deployment/edgeplace --timeout=10m
kubectl -n istio-system rollout status deployment/prometheus --timeout=10m

step "The example"
kubectl label namespace default istio-injection=enabled --overwrite
kubectl apply -f deploy/kind/hello.yaml
kubectl rollout status deployment/client-harbour --timeout=10m
kubectl wait appgraph/hello --for=condition=Ready --timeout=10m
kubectl wait appgraph/hello --for='jsonpath={.status.sources[0].rateFrom}=Measured' --timeout=5m
kubectl get appgraph,pods -o wide
kubectl get destinationrule edgeplace-hello -o 'jsonpath={.spec.trafficPolicy.loadBalancer}{"\n"}'

step "The webhook"
mark=$(kubectl run probe --image=registry.k8s.io/pause:3.10 --labels=edgeplace.dev/probe=true --dry-run=server \
  -o 'jsonpath={.metadata.annotations.edgeplace\.dev/probe}')
[ "$mark" = ready ] || fail "The API server does not reach the webhook. Run .venv/bin/edgeplace doctor."
echo "It answered a dry run of a pod."

step "Who answers the busy client over the next minute"
sleep 60
answers=$(kubectl logs deployment/client-harbour -c curl --since=60s | grep '^Hello') || fail "No request was answered."
sort <<<"$answers" | uniq -c
weight=$(kubectl get appgraph hello -o 'jsonpath={.status.weights.hello.harbour.harbour}')
node=$(kubectl get nodes -l topology.kubernetes.io/zone=harbour -o 'jsonpath={.items[0].metadata.name}')
pod=$(kubectl get pods -l app=hello --field-selector "spec.nodeName=$node" -o 'jsonpath={.items[0].metadata.name}')
share=$((100 * $(grep -c "$pod" <<<"$answers" || true) / $(wc -l <<<"$answers")))
echo "harbour's own replica has a weight of $weight%, and answered $share%."
((weight > 50)) || fail "That is too near the third that each replica would answer with no weights."
((share - weight <= 15 && weight - share <= 15)) || fail "The proxies do not follow the weights."

cat <<END

The cluster is still running.
  export KUBECONFIG=$KUBECONFIG
  .venv/bin/edgeplace explain hello
  kind delete cluster --name edgeplace
END
