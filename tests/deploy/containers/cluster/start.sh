#!/bin/bash
# A Kubernetes of one node. Run it as the first process of new namespaces, in a folder that has images.tar.
set -euo pipefail
here=$(dirname "$0")
((BASHPID == 1)) || { echo "this must not run outside its own namespaces" >&2 && exit 2; }

hostname node
ip link set lo up
ip link add pods type bridge
ip address add 10.88.0.1/24 dev pods
ip link set pods up

# On a busy disk, creating a container times out.
for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs "$folder"; done
mkdir /var/lib/claim /run/cni-settings

# The kubelet would tune the host's kernel, unless it finds these values.
for folder in /proc/sys/vm /proc/sys/kernel; do mount --bind -o ro "$folder" "$folder"; done
for setting in kernel/panic=10 kernel/panic_on_oops=1 vm/overcommit_memory=1; do
    echo "${setting#*=}" >"/run/${setting//[\/=]/-}"
    mount --bind "/run/${setting//[\/=]/-}" "/proc/sys/${setting%=*}"
done

cp "$here/pods.conflist" /run/cni-settings
containerd --config "$here/containerd.toml" &>containerd.log &
etcd --data-dir /var/lib/etcd &>etcd.log &

openssl genrsa -out accounts.key 2>/dev/null
echo "$TOKEN,admin,admin,system:masters" >tokens.csv
kubectl config set-cluster test --server=https://127.0.0.1:6443 --insecure-skip-tls-verify
kubectl config set-credentials admin --token="$TOKEN"
kubectl config set-context test --cluster=test --user=admin
kubectl config use-context test
kube-apiserver --etcd-servers=http://127.0.0.1:2379 --cert-dir=certificates --token-auth-file=tokens.csv \
    --bind-address=127.0.0.1 --advertise-address=10.88.0.1 --service-cluster-ip-range=10.89.0.0/24 \
    --service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key \
    --service-account-issuer=test --kubelet-preferred-address-types=InternalIP &>apiserver.log &

until ctr version &>/dev/null; do sleep 0.2; done
ctr --namespace k8s.io images import images.tar
until kubectl get --raw /readyz &>/dev/null; do sleep 0.2; done
for program in kube-controller-manager kube-scheduler; do
    "$program" --kubeconfig="$KUBECONFIG" --leader-elect=false --secure-port=0 &>"$program.log" &
done
kubelet --config="$here/kubelet.yaml" --kubeconfig="$KUBECONFIG" --node-ip=10.88.0.1 &>kubelet.log &
"$PYTHON" "$here/name_server.py" &>name-server.log &
touch started
wait -n
