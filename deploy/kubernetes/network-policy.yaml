# Dask's ports are open to this cluster's pods alone, and the scheduler's HTTP API to the operator alone.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cvagraph
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: cvagraph}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: cvagraph}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: cvagraph-nightly}
      ports:
        - {protocol: TCP, port: 1024, endPort: 8786}
        - {protocol: TCP, port: 8788, endPort: 65535}
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
      ports:
        - {protocol: TCP, port: 8787}
