# For replicas.yaml, and for shards.yaml with router.yaml. docs/containers.md makes the Secret.
apiVersion: v1
kind: ConfigMap
metadata:
  name: shelflife
data:
  shelflife.ini: |
    [kafka]
    brokers = kafka:9092
    topics = ads

    [index]
    dim = 384

    [http]
    api_key_file = /run/shelflife/api-key
    stop_delay = 5s   # until the Service has stopped sending requests

    [log]
    format = json
---
# Gives each pod a name of its own.
apiVersion: v1
kind: Service
metadata:
  name: shelflife-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: shelflife}
  ports:
    - {name: http, port: 8080, targetPort: http}
