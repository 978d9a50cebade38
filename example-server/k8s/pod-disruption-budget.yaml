apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: catalogue
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app: catalogue
