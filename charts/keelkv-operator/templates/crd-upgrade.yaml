{{- define "keelkv.hookAccess" -}}
helm.sh/hook: pre-upgrade
helm.sh/hook-weight: "-1"
helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
{{- end }}

{{- if .Values.crds.upgrade }}
{{- $name := printf "%s-crds" (include "keelkv.name" .) }}
{{- $roleName := printf "%s:crds" (include "keelkv.clusterName" .) }}
{{- /* Under the operator's name, its Service, disruption budget and PodMonitor would select the Job's pod. */}}
{{- $podLabels := include "keelkv.labels" (list . .Values.podLabels) | fromYaml }}
{{- $_ := set $podLabels "app.kubernetes.io/name" "keelkv-crd-upgrade" }}
{{- if .Values.rbac.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ quote $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "keelkv.labels" (list .) | nindent 4 }}
  annotations: {{- include "keelkv.hookAccess" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ quote $roleName }}
  labels: {{- include "keelkv.labels" (list .) | nindent 4 }}
  annotations: {{- include "keelkv.hookAccess" . | nindent 4 }}
rules:
  # A server-side apply names its object, so even create can be limited.
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames: [keelkvbackups.keelkv.dev, keelkvs.keelkv.dev]
    verbs: [get, create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ quote $roleName }}
  labels: {{- include "keelkv.labels" (list .) | nindent 4 }}
  annotations: {{- include "keelkv.hookAccess" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ quote $roleName }}
subjects:
  - kind: ServiceAccount
    name: {{ quote $name }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ quote $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "keelkv.labels" (list .) | nindent 4 }}
  annotations:
    helm.sh/hook: pre-upgrade
    # One that fails stays, for its log.
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  activeDeadlineSeconds: 240
  template:
    metadata:
      labels: {{- toYaml $podLabels | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ .Values.rbac.create | ternary $name (include "keelkv.serviceAccountName" .) | quote }}
      {{- include "keelkv.podSettings" . | nindent 6 }}
      {{- with .Values.affinity.nodeAffinity }}
      affinity:
        nodeAffinity: {{- toYaml . | nindent 10 }}
      {{- end }}
      containers:
        - name: install-crds
          {{- include "keelkv.containerSettings" . | nindent 10 }}
          args: [--install-crds]
{{- end }}
