apiVersion: 1
providers:
  - name: tickhawk
    type: file
    options:
      path: /etc/grafana/dashboards
