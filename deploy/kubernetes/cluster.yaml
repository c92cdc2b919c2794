# Needs the Dask operator, and the secrets that docs/deployment.md lists.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: cvagraph
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: cvagraph:0.1.0
          args: [scheduler, $(POD_IP)]
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            # The operator scales the cluster over plain HTTP, so network-policy.yaml opens this port to it
            # alone. People reach the dashboard with `kubectl port-forward`.
            - name: CVAGRAPH_HTTP
              value: ":8787"
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health", "distributed.http.statics", "distributed.http.scheduler.api"]'
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: &container
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: tls, mountPath: /etc/cvagraph/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: cvagraph-scheduler-tls}}
        - {name: scratch, emptyDir: {}}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: cvagraph
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 1
    spec:
      automountServiceAccountToken: false
      securityContext: *pod
      containers:
        - name: worker
          image: cvagraph:0.1.0
          args: [worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME)]
          env:
            # Replaces the operator's tcp:// address.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://cvagraph-scheduler:8786"}
            # The operator retires a pod by its worker's name, so each pod holds one.
            - {name: CVAGRAPH_PROCESSES, value: "1"}
          envFrom:
            - secretRef: {name: cvagraph-store}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: *container
          volumeMounts: *mounts
      volumes:
        - {name: tls, secret: {secretName: cvagraph-worker-tls}}
        - {name: scratch, emptyDir: {}}
