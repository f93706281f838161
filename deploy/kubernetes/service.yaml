# Headless, as each pod must be scraped by itself, and most of all when it is not ready.
apiVersion: v1
kind: Service
metadata:
  name: lmpcast
  labels:
    app.kubernetes.io/name: lmpcast
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: lmpcast
  ports:
    - name: http
      port: 9464
      targetPort: http
