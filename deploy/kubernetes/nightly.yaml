apiVersion: batch/v1
kind: CronJob
metadata:
  name: cvagraph-nightly
spec:
  schedule: "0 1 * * 2-6"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 5 # each retry resumes from the finished blocks
      activeDeadlineSeconds: 21600
      podFailurePolicy:
        rules:
          # Bad input, or trades left out: a retry would change nothing.
          - action: FailJob
            onExitCodes: {containerName: nightly, operator: In, values: [2, 3]}
      template:
        metadata:
          labels: {app.kubernetes.io/name: cvagraph-nightly}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: nightly
              image: cvagraph:0.1.0
              args:
                - client
                - cvagraph
                - nightly
                - /job
                - --out=$(CVAGRAPH_RUNS)
                - --scheduler=tls://cvagraph-scheduler:8786
                - --keep=30
              envFrom:
                - secretRef: {name: cvagraph-store}
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: tls, mountPath: /etc/cvagraph/tls, readOnly: true}
                - {name: job, mountPath: /job, readOnly: true}
                - {name: scratch, mountPath: /tmp}
          volumes:
            - {name: tls, secret: {secretName: cvagraph-client-tls}}
            - {name: job, persistentVolumeClaim: {claimName: cvagraph-job, readOnly: true}}
            - {name: scratch, emptyDir: {}}
