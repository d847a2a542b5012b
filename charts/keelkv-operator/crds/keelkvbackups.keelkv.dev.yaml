# Generated from operator/src/resource.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: keelkvbackups.keelkv.dev
spec:
  group: keelkv.dev
  names:
    kind: KeelKVBackup
    plural: keelkvbackups
    shortNames:
    - kkvb
    singular: keelkvbackup
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.instance
      name: Instance
      type: string
    - jsonPath: .status.conditions[?(@.type=="Complete")].reason
      name: State
      type: string
    - jsonPath: .status.size
      name: Size
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Complete")].message
      name: Message
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: One backup of a keelkv instance. Deleting this leaves the data in the store.
        properties:
          spec:
            description: Which instance to back up.
            properties:
              instance:
                description: A KeelKV in the same namespace, which has `spec.backup`.
                maxLength: 63
                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                type: string
            required:
            - instance
            type: object
          status:
            description: How far it has come.
            nullable: true
            properties:
              conditions:
                default: []
                description: '`Complete` and `Failed`. Once retention has deleted its data, both are false with the reason `Pruned`.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              credentialsSecret:
                description: As the instance had it.
                nullable: true
                type: string
              endpoint:
                description: As the instance had it.
                nullable: true
                type: string
              failures:
                default: 0
                description: How many tries have failed. The third is the last.
                format: uint32
                minimum: 0.0
                type: integer
              keys:
                description: How many keys it has.
                format: int64
                nullable: true
                type: integer
              location:
                description: The URL of its RDB file, or of the shards' folders.
                nullable: true
                type: string
              member:
                description: The pod that takes it, or has.
                nullable: true
                type: string
              retryAt:
                description: When the next try begins.
                format: date-time
                nullable: true
                type: string
              shards:
                description: In place of those two, if the instance has shards.
                items:
                  properties:
                    keys:
                      default: 0
                      description: How many keys it has.
                      format: int64
                      type: integer
                    member:
                      description: The pod that takes it, or has.
                      nullable: true
                      type: string
                    size:
                      default: 0
                      description: In bytes.
                      format: int64
                      type: integer
                    slots:
                      description: How many slots the shard had when the backup began.
                      format: uint32
                      minimum: 0.0
                      type: integer
                    startedAt:
                      description: When that pod began.
                      format: date-time
                      nullable: true
                      type: string
                    time:
                      description: The moment that it holds, once it is complete.
                      format: date-time
                      nullable: true
                      type: string
                  required:
                  - slots
                  type: object
                nullable: true
                type: array
              size:
                description: In bytes.
                format: int64
                nullable: true
                type: integer
              startedAt:
                description: When that pod began.
                format: date-time
                nullable: true
                type: string
              storedName:
                description: Its name there.
                nullable: true
                type: string
              time:
                description: The moment that it holds. With shards, the latest of theirs.
                format: date-time
                nullable: true
                type: string
              url:
                description: The instance's folder in the store.
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: KeelKVBackup
        type: object
    served: true
    storage: true
    subresources:
      status: {}
