apiVersion: v1
kind: Namespace
metadata:
  name: spcmon
  labels:
    pod-security.kubernetes.io/enforce: restricted
