apiVersion: 1
datasources:
- type: influxdb
  uid: heatflex-influxdb
  name: heatflex
  access: proxy
  url: http://influxdb:8086
  basicAuth: false
  jsonData:
    version: InfluxQL
    dbName: heatflex
    httpMode: GET
    httpHeaderName1: Authorization
  secureJsonData:
    httpHeaderValue1: Token $HEATFLEX_INFLUX_TOKEN
