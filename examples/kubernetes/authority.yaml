# NOT RUN ON A CLUSTER: the tests check only that its Corefile serves its zone.
# Each replica serves the zones of one ConfigMap, and follows its edits without a
# restart. Push the image of `make image` to your registry and name it below.
apiVersion: v1
kind: ConfigMap
metadata:
  name: authority
data:
  Corefile: |
    .:1053 {
        errors
        health :8080
        ready :8181
        prometheus :9153
        reload
        authority {
            directory .
            reload 10s
        }
    }
  db.example.org: |
    $TTL 1h
    @    SOA ns1 hostmaster 1 1h 10m 2w 5m
         NS  ns1
    ns1  A   192.0.2.11
    www  A   192.0.2.80
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: authority
spec:
  replicas: 3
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
          ports:
            - {name: dns, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: metrics, containerPort: 9153}
          startupProbe:
            httpGet: {path: /health, port: 8080}
            periodSeconds: 2
            failureThreshold: 60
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
          volumeMounts:
            # No subPath: such a mount never sees an edit.
            - {name: config, mountPath: /etc/authority, readOnly: true}
      volumes:
        - name: config
          configMap: {name: authority}
---
apiVersion: v1
kind: Service
metadata:
  name: authority
spec:
  selector: {app: authority}
  ports:
    - {name: dns, port: 53, targetPort: dns, protocol: UDP}
    - {name: dns-tcp, port: 53, targetPort: dns-tcp, protocol: TCP}
