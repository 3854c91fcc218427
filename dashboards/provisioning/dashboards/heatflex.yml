apiVersion: 1
providers:
- name: heatflex
  type: file
  folder: heatflex
  options:
    path: /var/lib/heatflex/dashboards
