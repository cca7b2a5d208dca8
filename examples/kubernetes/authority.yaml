# A fleet: one primary that signs and takes updates, and any number of secondaries that answer the queries.
# docs/install.md explains it. Before you apply it:
#   - push the image to your registry, and name it in both Deployments;
#   - replace both secrets, each with the output of: openssl rand -base64 32
apiVersion: v1
kind: Secret
metadata:
  name: authority
stringData:
  transfer: ZXhhbXBsZS1zZWNyZXQtcmVwbGFjZS1tZS1wbGVhc2Uh
  update: YW5vdGhlci1zZWNyZXQtcmVwbGFjZS1tZS1wbGVhc2Uh
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: authority-primary
data:
  Corefile: |
    .:1053 {
        errors
        health :8080
        ready :8181
        prometheus :9153
        reload
        tsig {
            secret transfer. {$TRANSFER_SECRET}
            secret update. {$UPDATE_SECRET}
        }
        authority {
            directory .
            reload 10s
            storage /data
            control /data/control.sock
            sign
            update update. * *
            allow_transfer key transfer.
            publish_catalog catalog.invalid
        }
    }
  # Each key db.ZONE is a zone. Its REFRESH, here 10 seconds, is how long a change may take to reach all secondaries.
  db.example.org: |
    $TTL 1h
    @    SOA ns1 hostmaster 1 10s 5s 1w 5m
         NS  ns1
    ns1  A   192.0.2.11
    www  A   192.0.2.80
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: authority-secondary
data:
  Corefile: |
    .:1053 {
        errors
        health :8080 {
            lameduck 5s
        }
        ready :8181
        prometheus :9153
        reload
        multisocket
        tsig {
            secret transfer. {$TRANSFER_SECRET}
        }
        authority catalog.invalid {
            transfer from authority-primary:1053
            key transfer.
            catalog
            forward_updates # for any client; name networks after it to limit that
            control /dev/shm/control.sock # the one place that a pod without a volume can write to
            direct
        }
    }
---
# The zones' keys and updates. They cannot be made again, so back this volume up.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: authority-storage
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: authority-primary
spec:
  replicas: 1
  # Two primaries must never use the volume at once.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: authority-primary}
  template:
    metadata:
      labels: {app: authority-primary}
    spec:
      automountServiceAccountToken: false
      securityContext: {fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
      containers:
        - name: authority
          image: authority
          imagePullPolicy: IfNotPresent
          env:
            - {name: AUTHQ_CONTROL, value: /data/control.sock}
            - name: TRANSFER_SECRET
              valueFrom:
                secretKeyRef: {name: authority, key: transfer}
            - name: UPDATE_SECRET
              valueFrom:
                secretKeyRef: {name: authority, key: update}
          ports:
            - {name: dns, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: metrics, containerPort: 9153}
          # The first signing of a million records takes about a minute.
          startupProbe:
            httpGet: {path: /health, port: 8080}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /health, port: 8080}
          readinessProbe:
            httpGet: {path: /ready, port: 8181}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            # No subPath: such a mount never sees an edit.
            - {name: config, mountPath: /etc/authority, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: config
          configMap: {name: authority-primary}
        - name: data
          persistentVolumeClaim: {claimName: authority-storage}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: authority
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app: authority}
  template:
    metadata:
      labels: {app: authority}
    spec:
      automountServiceAccountToken: false
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: authority}
      containers:
        - name: authority
          image: authority
          imagePullPolicy: IfNotPresent
          env:
            - {name: AUTHQ_CONTROL, value: /dev/shm/control.sock}
            - name: TRANSFER_SECRET
              valueFrom:
                secretKeyRef: {name: authority, key: transfer}
          ports:
            - {name: dns, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: metrics, containerPort: 9153}
          livenessProbe:
            httpGet: {path: /health, port: 8080}
          # A secondary is ready once it has the catalog, and each zone but those that keep failing.
          readinessProbe:
            httpGet: {path: /ready, port: 8181}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: config, mountPath: /etc/authority, readOnly: true}
      volumes:
        - name: config
          configMap: {name: authority-secondary}
---
# Where the secondaries find the primary.
apiVersion: v1
kind: Service
metadata:
  name: authority-primary
spec:
  selector: {app: authority-primary}
  ports:
    - {name: dns, port: 1053, targetPort: dns, protocol: UDP}
    - {name: dns-tcp, port: 1053, targetPort: dns-tcp, protocol: TCP}
---
# Where clients send queries and updates. For clients outside the cluster, add "type: LoadBalancer", and
# "externalTrafficPolicy: Local" so that the server sees their addresses.
apiVersion: v1
kind: Service
metadata:
  name: authority
spec:
  selector: {app: authority}
  ports:
    - {name: dns, port: 53, targetPort: dns, protocol: UDP}
    - {name: dns-tcp, port: 53, targetPort: dns-tcp, protocol: TCP}
