# Written by `firmeza grafana files`.
apiVersion: 1
datasources:
- uid: firmeza
  name: Firmeza
  type: grafana-postgresql-datasource
  access: proxy
  url: ${FIRMEZA_READER_HOST}
  user: ${FIRMEZA_READER_DATABASE}_reader
  jsonData:
    database: ${FIRMEZA_READER_DATABASE}
    sslmode: disable
    postgresVersion: 1500
    timescaledb: false
    maxOpenConns: 8
    maxIdleConns: 1
    maxIdleConnsAuto: false
    connMaxLifetime: 600
  secureJsonData:
    password: $FIRMEZA_READER_PASSWORD
  editable: false
