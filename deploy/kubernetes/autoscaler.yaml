apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: cvagraph
spec:
  cluster: cvagraph
  minimum: 1 # a run checks its workers before it submits anything, so one must be there
  maximum: 32
