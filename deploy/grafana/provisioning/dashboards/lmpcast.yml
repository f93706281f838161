apiVersion: 1
providers:
  - name: lmpcast
    folder: lmpcast
    type: file
    options:
      path: /etc/grafana/dashboards
