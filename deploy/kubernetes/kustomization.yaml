apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml

images:
  - name: lmpcast
    newName: lmpcast # where you pushed the image
    newTag: 0.1.0

# A generated name changes with the content, so an edit replaces the pods one at a time.
configMapGenerator:
  - name: lmpcast-market
    files:
      - market.toml # and the case file that it names, if any
  - name: lmpcast-settings
    literals:
      - LMPCAST_BOOTSTRAP=kafka:9093
      - LMPCAST_SECURITY_PROTOCOL=SASL_SSL
      - LMPCAST_SASL_USERNAME=lmpcast
      - LMPCAST_SASL_PASSWORD_FILE=/run/secrets/kafka/password
      - LMPCAST_CA_FILE=/run/secrets/kafka/ca.pem
