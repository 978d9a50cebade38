apiVersion: apps/v1
kind: Deployment
metadata:
  name: catalogue
spec:
  replicas: 3
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app: catalogue
  template:
    metadata:
      labels:
        app: catalogue
    spec:
      # Longer than shutdown.timeout (25 s), so that the service ends itself and can say why.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: catalogue
          image: catalogue:1.0.0
          ports:
            - name: http
              containerPort: 3000
            - name: probes
              containerPort: 9000
          env:
            - name: PROBE_PORT
              value: "9000"
          # A Secret with DATABASE_URL and SIGNING_SECRET.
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
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            # The boot cache was filled in the image's build, and is only read.
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
