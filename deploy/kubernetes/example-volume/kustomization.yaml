# For a fleet, or for large models. Edit spcmon.toml, and:  kubectl apply --server-side -k .
# Components and a Secret are added as in ../example.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: spcmon

resources:
  - namespace.yaml
  - ../base
  - models.yaml

images:
  - name: spcmon
    newName: registry.example.com/spcmon
    newTag: 0.3.0

configMapGenerator:
  - name: spcmon-settings
    files: [spcmon.toml]

patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: spcmon}
      spec:
        template:
          spec:
            volumes:
              - name: models
                configMap: null
                persistentVolumeClaim: {claimName: spcmon-models}
