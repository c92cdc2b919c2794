apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: cvagraph
spec:
  cluster: cvagraph
  minimum: 1
  maximum: 32
