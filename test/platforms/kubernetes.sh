#!/bin/bash
# A real Kubernetes 1.20 control plane on loopback, with no kubelet. The first start builds it from Debian 12's source package.
#   apt-get install --no-install-recommends golang-go etcd-server dpkg-dev openssl curl
#   kubernetes.sh start FOLDER    prints the variable that names it to the tests. FOLDER keeps the build.
#   kubernetes.sh stop FOLDER
set -euo pipefail
HERE=$(dirname "$(realpath "$0")")
FOLDER=$(realpath -m "${2:?usage: kubernetes.sh start|stop FOLDER}")
RUN=$FOLDER/run
# The API server's. etcd and the metrics stand-in take the next three.
PORT=${TIDEMARK_TEST_KUBERNETES_PORT:-16443}
SOURCE=$FOLDER/gopath/src/k8s.io/kubernetes

fetch() {
  rm -rf "$FOLDER/download"
  mkdir -p "$FOLDER"/download/{lists/partial,cache/archives/partial,parts} "$(dirname "$SOURCE")"
  cd "$FOLDER/download"
  # Lists of its own leave the machine's apt as it is.
  local mirror apt=(apt-get -o "Dir::Etc::sourcelist=$PWD/source.list" -o "Dir::Etc::sourceparts=$PWD/parts" -o "Dir::State::lists=$PWD/lists" -o "Dir::Cache=$PWD/cache")
  mirror=$(sed -n 's/^URIs: //p;T;q' /etc/apt/sources.list.d/debian.sources || echo http://deb.debian.org/debian)
  echo "deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror bookworm main" >source.list
  "${apt[@]}" update
  "${apt[@]}" source kubernetes
  mv kubernetes-1*/ source
  # The package lacks the generated OpenAPI definitions, so the server does without /openapi/v2.
  sed -i -E '/openapinamer "|generatedopenapi "|genericConfig\.OpenAPIConfig(\.Info\.Title)? =|extensionsapiserver "|aggregatorscheme "/d' source/cmd/kube-apiserver/app/server.go
  sed -i 's/return errors.New("uninitialized OpenAPIConfig")/_ = errors.New; openAPIConfig = \&openapicommon.Config{}/' source/pkg/kubeapiserver/options/authentication.go
  # Its reflect2 1.0.1 crashes under Go 1.18 and later. Debian has 1.0.2.
  apt-get download golang-github-modern-go-reflect2-dev
  dpkg -x golang-*reflect2*.deb reflect2
  rm -r source/vendor/github.com/modern-go/reflect2
  cp -rL reflect2/usr/share/gocode/src/github.com/modern-go/reflect2 source/vendor/github.com/modern-go/
  mv source "$SOURCE"
}

build() {
  [ -d "$SOURCE" ] || fetch
  cd "$SOURCE"
  GOPATH=$FOLDER/gopath GO111MODULE=off GOCACHE=$FOLDER/gocache CGO_ENABLED=0 go build -tags providerless -gcflags='all=-N -l -dwarf=false' \
    -ldflags "-s -w -X k8s.io/kubernetes/vendor/k8s.io/client-go/pkg/version.gitVersion=v1.20.2" \
    -o "$FOLDER/bin/" ./cmd/kube-apiserver ./cmd/kube-controller-manager
}

certify() { # name subject issuer extension
  openssl req -newkey rsa:2048 -nodes -keyout "$1.key" -subj "$2" 2>/dev/null |
    openssl x509 -req -CA "$3.crt" -CAkey "$3.key" -days 30 -extfile <(echo "$4") -out "$1.crt" 2>/dev/null
}

launch() { # name command...
  "${@:2}" </dev/null >"$1.log" 2>&1 &
  echo $! >"$1.pid"
}

api() { # path curl-options...
  curl -sf --noproxy '*' --cacert chain.crt --cert admin.crt --key admin.key "https://127.0.0.1:$PORT$1" "${@:2}" >/dev/null
}

await() { # path
  for _ in $(seq 180); do
    if api "$1"; then return; fi
    kill -0 $(cat ./*.pid) || break
    sleep 1
  done
  echo "$1 does not answer; see the logs in $RUN" >&2
  stop
  exit 1
}

stop() {
  for file in "$RUN"/*.pid; do
    [ -f "$file" ] || continue
    # A number that was left behind may be another process's by now.
    if [ "$(readlink "/proc/$(cat "$file")/cwd")" = "$RUN" ]; then kill -9 "$(cat "$file")"; fi
    rm "$file"
  done
}

start() {
  [ -x "$FOLDER/bin/kube-controller-manager" ] || (build) >&2
  stop
  rm -rf "$RUN"
  mkdir -p "$RUN"
  cd "$RUN"
  # As in many companies, the cluster's authority is an intermediate certificate.
  openssl req -x509 -newkey rsa:2048 -nodes -keyout root.key -subj /CN=root -days 30 -out root.crt 2>/dev/null
  certify ca /CN=cluster root basicConstraints=critical,CA:true
  certify api /CN=api ca subjectAltName=IP:127.0.0.1,DNS:localhost
  certify admin /O=system:masters/CN=admin ca extendedKeyUsage=clientAuth
  cat ca.crt root.crt >chain.crt
  openssl genrsa -traditional -out accounts.key 2048 2>/dev/null
  cat >kubeconfig <<END
current-context: test
contexts: [{ name: test, context: { cluster: test, user: admin } }]
clusters: [{ name: test, cluster: { server: "https://127.0.0.1:$PORT", certificate-authority: ca.crt } }]
users: [{ name: admin, user: { client-certificate: admin.crt, client-key: admin.key } }]
END
  local etcd=http://127.0.0.1:$((PORT + 1)) metrics=$((PORT + 3))
  launch etcd etcd --data-dir etcd --listen-client-urls $etcd --advertise-client-urls $etcd --listen-peer-urls http://127.0.0.1:$((PORT + 2))
  launch api "$FOLDER/bin/kube-apiserver" --etcd-servers $etcd --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --secure-port "$PORT" \
    --endpoint-reconciler-type none --cert-dir . --tls-cert-file api.crt --tls-private-key-file api.key --client-ca-file ca.crt \
    --authorization-mode RBAC --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
    --service-account-issuer https://127.0.0.1 --service-cluster-ip-range 10.0.0.0/24 --disable-admission-plugins ServiceAccount
  await /readyz

  # Endpoints may not be on loopback, but an ExternalName may.
  launch metrics node "$HERE/metrics-server.mjs" "$PORT" $metrics
  api /api/v1/namespaces/kube-system/services --json '{"metadata": {"name": "metrics-stand-in"}, "spec": {"type": "ExternalName", "externalName": "localhost"}}'
  api /apis/apiregistration.k8s.io/v1/apiservices --json '{"metadata": {"name": "v1beta1.metrics.k8s.io"}, "spec": {
    "group": "metrics.k8s.io", "version": "v1beta1", "groupPriorityMinimum": 100, "versionPriority": 100, "insecureSkipTLSVerify": true,
    "service": {"namespace": "kube-system", "name": "metrics-stand-in", "port": '$metrics'}}}'
  await /apis/metrics.k8s.io/v1beta1

  launch controller "$FOLDER/bin/kube-controller-manager" --kubeconfig kubeconfig --leader-elect=false --secure-port 0 --port 0 --kube-api-qps 200 --kube-api-burst 200 \
    --controllers deployment,replicaset,replicationcontroller,statefulset,horizontalpodautoscaling,resourcequota,garbagecollector,namespace
  echo "TIDEMARK_TEST_KUBECONFIG=$RUN/kubeconfig"
}

case $1 in
  start | stop) "$1" ;;
  *) echo "usage: kubernetes.sh start|stop FOLDER" >&2 && exit 2 ;;
esac
