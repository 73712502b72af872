"""Grafana dashboards and alert rules as code, and the two ways to install them: files, and Grafana's API."""
