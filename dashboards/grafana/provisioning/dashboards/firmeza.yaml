# Written by `firmeza grafana files`.
apiVersion: 1
providers:
- name: firmeza-es
  type: file
  folder: Firmeza
  allowUiUpdates: false
  options:
    path: /etc/grafana/dashboards/es
- name: firmeza-en
  type: file
  folder: Firmeza (English)
  allowUiUpdates: false
  options:
    path: /etc/grafana/dashboards/en
