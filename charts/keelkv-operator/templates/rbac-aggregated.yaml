{{- if and .Values.rbac.create .Values.rbac.aggregate (empty .Values.watchNamespaces) }}
# The built-in edit includes view, and admin includes edit.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ printf "%s:view" (include "keelkv.clusterName" .) | quote }}
  labels: {{- include "keelkv.labels" (list . (dict "rbac.authorization.k8s.io/aggregate-to-view" "true")) | nindent 4 }}
rules:
  - apiGroups: [keelkv.dev]
    resources: [keelkvs, keelkvbackups]
    verbs: [get, list, watch]
  - apiGroups: [keelkv.dev]
    resources: [keelkvs/scale, keelkvs/status, keelkvbackups/status]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ printf "%s:edit" (include "keelkv.clusterName" .) | quote }}
  labels: {{- include "keelkv.labels" (list . (dict "rbac.authorization.k8s.io/aggregate-to-edit" "true")) | nindent 4 }}
rules:
  - apiGroups: [keelkv.dev]
    resources: [keelkvs, keelkvbackups]
    verbs: [create, update, patch, delete, deletecollection]
  - apiGroups: [keelkv.dev]
    resources: [keelkvs/scale]
    verbs: [update, patch]
{{- end }}
