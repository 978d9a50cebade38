apiVersion: apps/v1
kind: Deployment
metadata:
  name: catalogue-worker
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app: catalogue-worker
  template:
    metadata:
      labels:
        app: catalogue-worker
    spec:
      # Longer than shutdown.timeout (25 s), so that the worker ends itself and can say why.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: catalogue:1.0.0
          # In place of the image's CMD. Its ENTRYPOINT, tini, stays.
          args: [node, --require, fastify-async-init/cache, example-server/dist/worker.js]
          ports:
            - name: probes
              containerPort: 9000
          env:
            - name: PROBE_PORT
              value: "9000"
          # A Secret with DATABASE_URL.
          envFrom:
            - secretRef:
                name: catalogue
          # Allows 320 s, more than startupTimeout (300 s).
          startupProbe:
            httpGet:
              path: /startup
              port: probes
            periodSeconds: 1
            failureThreshold: 320
          readinessProbe:
            httpGet:
              path: /ready
              port: probes
            periodSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet:
              path: /live
              port: probes
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            # The boot cache was filled in the image's build, and is only read.
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
