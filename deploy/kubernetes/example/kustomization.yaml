# Put your model file here as reactor.json, edit spcmon.toml, and:  kubectl apply --server-side -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: spcmon

resources:
  - namespace.yaml
  - ../base

#components:
#  - ../components/prometheus-operator
#  - ../components/keda

images:
  - name: spcmon
    newName: registry.example.com/spcmon
    newTag: 0.3.0

configMapGenerator:
  # Its name carries a hash, so changed settings roll the pods.
  - name: spcmon-settings
    files: [spcmon.toml]
  # Its name stays, so a changed model is reloaded in place.
  - name: spcmon-models
    files: [reactor.json]
    options: {disableNameSuffixHash: true}

#secretGenerator:
#  - name: spcmon
#    files: [sasl_password]
