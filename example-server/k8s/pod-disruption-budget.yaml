apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: catalogue
spec:
  maxUnavailable: 1
  # While the database is down no pod is ready, and the default policy would then block every node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app: catalogue
