apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lmpcast
  labels:
    app.kubernetes.io/name: lmpcast
spec:
  maxUnavailable: 1
  # With Kafka down no pod is ready, and that must not hold up a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: lmpcast
