# Dask on Kubernetes, through dask-kubernetes's operator, and a job that runs a cohort on it.
# Push the image of infra/Dockerfile to your registry and name it in the three `image` lines. The secret
# `hypnobeat` holds the environment: HYPNOBEAT_STORE, the AWS_* keys, MLFLOW_TRACKING_URI, NSRR_TOKEN.
# Only the job downloads, so the scheduler and the workers override the token with an empty one.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hypnobeat-workspace
spec:
  # The workers read what the job downloads.
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: hypnobeat
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true}
      containers:
        - name: scheduler
          image: hypnobeat
          args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
          envFrom: [{secretRef: {name: hypnobeat}}]
          env: [{name: NSRR_TOKEN, value: ""}]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 2Gi}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: hypnobeat, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 8
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: worker
          image: hypnobeat
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GiB]
          envFrom: [{secretRef: {name: hypnobeat}}]
          env: [{name: NSRR_TOKEN, value: ""}]
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts: [{name: workspace, mountPath: /workspace}]
      volumes: [{name: workspace, persistentVolumeClaim: {claimName: hypnobeat-workspace}}]
---
apiVersion: batch/v1
kind: Job
metadata:
  name: hypnobeat-run
spec:
  # Each attempt goes on from where the last one stopped.
  backoffLimit: 3
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: run
          image: hypnobeat
          args: [hypnobeat, run, shhs1, --drop-signals]
          envFrom: [{secretRef: {name: hypnobeat}}]
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://hypnobeat-scheduler:8786"}
            # SQLite does not belong on a network volume.
            - {name: PREFECT_HOME, value: /home/hypnobeat/prefect}
          resources:
            requests: {cpu: "1", memory: 8Gi}
          volumeMounts: [{name: workspace, mountPath: /workspace}]
      volumes: [{name: workspace, persistentVolumeClaim: {claimName: hypnobeat-workspace}}]
