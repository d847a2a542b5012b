# The template turns $operator and $instances into label matchers.
groups:
  - name: keelkv-operator
    rules:
      - alert: KeelKVOperatorNoLeader
        expr: absent(keelkv_operator_leader{$operator} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No keelkv operator leads, or none is scraped.
          description: Specs are not applied. If no replica runs, Services do not follow a failover.
      - alert: KeelKVOperatorReconcileErrors
        expr: sum by (namespace) (rate(keelkv_operator_reconciles_total{$operator, outcome="error"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The keelkv operator in {{ $labels.namespace }} keeps failing to reconcile.
          description: Its log names the instance and the cause.
      - alert: KeelKVUnavailable
        expr: >-
          max by (instance_namespace, instance_name)
          (keelkv_operator_instance_condition{$operator, condition="Available"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance_namespace }}/{{ $labels.instance_name }} has no primary that takes writes."
          description: kubectl describe keelkv gives the reason.
      # The condition allows a scheduled backup an hour.
      - alert: KeelKVBackupStale
        expr: >-
          max by (instance_namespace, instance_name)
          (keelkv_operator_instance_condition{$operator, condition="BackedUp"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance_namespace }}/{{ $labels.instance_name }} has no current backup."
          description: A scheduled one is overdue, the log is behind, or the store fails. Its condition BackedUp says which.
      - alert: KeelKVNotReady
        expr: >-
          max by (instance_namespace, instance_name)
          (keelkv_operator_instance_condition{$operator, condition="Ready"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance_namespace }}/{{ $labels.instance_name }} is not ready."
          description: A pod is missing or out of sync, or a change is stuck. kubectl describe keelkv gives the reason.
      - alert: KeelKVSpecRefused
        expr: >-
          max by (instance_namespace, instance_name)
          (keelkv_operator_instance_condition{$operator, condition="Accepted"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The spec of {{ $labels.instance_namespace }}/{{ $labels.instance_name }} is refused.
          description: The instance stays as it was. Its condition Accepted names the cause.

  - name: keelkv-instances
    rules:
      - alert: KeelKVPodDown
        expr: up{$instances} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot be scraped."
          description: It is down, or a NetworkPolicy keeps Prometheus out.
      - alert: KeelKVPodRestarting
        expr: changes(redis_start_time_seconds{$instances}[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} keeps restarting."
          description: kubectl logs --previous shows how it last ended.
      - alert: KeelKVTooFewSentinels
        expr: sum by (namespace, keelkv_instance) (up{$instances, keelkv_component="sentinel"}) < 2
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.keelkv_instance }} has fewer than two Sentinels that answer."
          description: A primary that fails now is not replaced.
      - alert: KeelKVFrequentFailovers
        expr: max by (namespace, keelkv_instance) (changes(keelkv_sentinel_epoch{$instances}[30m])) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.keelkv_instance }} keeps holding elections."
          description: Look for stalls, a poor network, or too short a sentinel.downAfterMilliseconds.
      - alert: KeelKVNoQuorum
        expr: max by (namespace, keelkv_instance) (keelkv_quorum_state{$instances, state=~"no-quorum|unelected"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A primary of {{ $labels.namespace }}/{{ $labels.keelkv_instance }} refuses writes.
          description: It lacks a majority of voters, or an election.
      - alert: KeelKVSlotsUnserved
        expr: max by (namespace, keelkv_instance) (redis_cluster_slots_ok{$instances}) < 16384
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Some slots of {{ $labels.namespace }}/{{ $labels.keelkv_instance }} have no primary.
          description: A shard has failed, and no replica has been elected. CLUSTER NODES shows which.
      - alert: KeelKVReplicaLinkDown
        expr: min by (namespace, keelkv_instance, pod) (redis_master_link_up{$instances}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} has lost its primary."
          description: Its data is growing stale, or a full synchronisation is taking long.
      - alert: KeelKVReplicaLagging
        expr: keelkv_replica_lag_bytes{$instances} > 1e7
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A replica of {{ $labels.namespace }}/{{ $labels.keelkv_instance }} cannot keep up.
          description: "{{ $labels.slave_ip }} is {{ $value | humanize1024 }}B behind."
      - alert: KeelKVPrimaryLostData
        expr: keelkv_primary_restarted_empty{$instances} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} keeps data that its primary has lost."
          description: The primary came back empty. Do not delete this pod or its volume.
      - alert: KeelKVPersistenceFailing
        expr: >-
          redis_aof_last_write_status{$instances} == 0
          or redis_aof_last_bgrewrite_status{$instances} == 0
          or redis_rdb_last_bgsave_status{$instances} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot write to its volume."
          description: Writes may be refused. If the volume is full, raise storage.size.
      # An instance that evicts is meant to be full.
      - alert: KeelKVMemoryNearlyFull
        expr: >-
          redis_memory_used_bytes{$instances} / (redis_memory_max_bytes{$instances} > 0) > 0.9
          and on (namespace, pod) redis_instance_info{$instances, role="master", maxmemory_policy="noeviction"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.keelkv_instance }} is nearly full, and does not evict."
          description: It uses {{ $value | humanizePercentage }} of maxmemory. Raise its memory, or delete keys.
      - alert: KeelKVOutOfMemory
        expr: rate(redis_errors_total{$instances, err="OOM"}[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.keelkv_instance }} refuses writes for lack of memory."
          description: Raise its memory, delete keys, or choose a maxmemory-policy that evicts.
      - alert: KeelKVConnectionsNearLimit
        expr: redis_connected_clients{$instances} / redis_config_maxclients{$instances} > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} is running out of connections."
          description: It has {{ $value | humanizePercentage }} of maxclients.
      - alert: KeelKVStalling
        expr: rate(keelkv_loop_stalls_total{$instances}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} keeps all its clients waiting."
          description: See its slow log, and whether its CPU is throttled.
