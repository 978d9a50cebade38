apiVersion: batch/v1
kind: Job
metadata:
  name: catalogue-slugs
spec:
  # A run that a signal cuts short exits with 143, so the Job starts another.
  backoffLimit: 6
  podFailurePolicy:
    rules:
      # An eviction is no fault of the script's, and does not count towards that limit.
      - action: Ignore
        onPodConditions:
          - type: DisruptionTarget
  template:
    metadata:
      labels:
        app: catalogue-slugs
    spec:
      restartPolicy: Never
      # Longer than shutdown.timeout (25 s), so that the script ends itself and can say why.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: script
          image: catalogue:1.0.0
          # In place of the image's CMD. Its ENTRYPOINT, tini, stays.
          args: [node, --require, fastify-async-init/cache, example-server/dist/script.js]
          # A Secret with DATABASE_URL.
          envFrom:
            - secretRef:
                name: catalogue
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
