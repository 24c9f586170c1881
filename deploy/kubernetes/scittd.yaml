# Three replicas of one log, on a PostgreSQL that you provide. They need the
# Secrets scittd-database, scittd-keys and scittd-tls: see docs/deployment.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: scittd
  labels: {app.kubernetes.io/name: scittd}
spec:
  replicas: 3
  serviceName: scittd-replicas
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: scittd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: scittd}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be named SCITTD_*, like its settings
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: scittd}
      containers:
        - name: scittd
          image: scittd:devel # build the Dockerfile, and name your copy here
          args: [serve]
          env:
            - name: SCITTD_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: scittd-database, key: url}
            - {name: SCITTD_KEY_DIR, value: /etc/scittd/keys}
            - {name: SCITTD_LISTEN, value: ":8443"}
            - {name: SCITTD_TLS_CERT, value: /etc/scittd/tls/tls.crt}
            - {name: SCITTD_TLS_KEY, value: /etc/scittd/tls/tls.key}
            - {name: SCITTD_METRICS_LISTEN, value: ":9464"}
            - {name: SCITTD_LOG_FORMAT, value: json}
            - {name: GOMEMLIMIT, value: 800MiB}
          ports:
            - {name: https, containerPort: 8443}
            - {name: metrics, containerPort: 9464}
          # It listens only once it has migrated the schema and checked the log.
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 300
          # Not /readyz: a restart does not bring a database back.
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 4
          lifecycle:
            preStop:
              sleep: {seconds: 5} # for the Service to stop sending requests
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/scittd}
            - {name: keys, mountPath: /etc/scittd/keys, readOnly: true}
            - {name: tls, mountPath: /etc/scittd/tls, readOnly: true}
      volumes:
        - name: keys
          secret: {secretName: scittd-keys, defaultMode: 0440}
        - name: tls
          secret: {secretName: scittd-tls, defaultMode: 0440}
  # Each replica keeps the newest head that it knows here. That is how it sees
  # that the database has gone back in time, so this must outlive the pod.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: scittd
  labels: {app.kubernetes.io/name: scittd}
spec:
  selector: {app.kubernetes.io/name: scittd}
  ports:
    - {name: https, port: 443, targetPort: https}
---
# For Prometheus, which must also reach a replica that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: scittd-replicas
  labels: {app.kubernetes.io/name: scittd}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: scittd}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: scittd
  labels: {app.kubernetes.io/name: scittd}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: scittd}
---
# The metrics port asks for no credentials, so only one namespace may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: scittd
  labels: {app.kubernetes.io/name: scittd}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: scittd}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: https}]
    - ports: [{port: metrics}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
