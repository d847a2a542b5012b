# More data than one node holds. Change `shards` later, and the operator moves the slots.
apiVersion: keelkv.dev/v1
kind: KeelKV
metadata:
  name: sharded
spec:
  shards: 3
  replicas: 2
  # For clients that know nothing of Redis Cluster.
  proxy: {}
