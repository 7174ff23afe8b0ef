# All that Tidemark needs to scale the Deployment "web" in the namespace "shop".
apiVersion: v1
kind: ServiceAccount
metadata: { name: tidemark, namespace: shop }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: tidemark, namespace: shop }
rules:
  - apiGroups: [apps]
    resources: [deployments/scale]
    resourceNames: [web]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, patch] # patch sets the deletion cost; leave it out if Kubernetes may choose which pods go
  - apiGroups: [metrics.k8s.io]
    resources: [pods]
    verbs: [list] # for pod_metrics
  - apiGroups: [apps]
    resources: [deployments]
    resourceNames: [web]
    verbs: [get] # optional: lets status say why pods cannot be created
  - apiGroups: [autoscaling]
    resources: [horizontalpodautoscalers]
    verbs: [list] # lets take-over see that the old autoscaler is gone
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: tidemark, namespace: shop }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: tidemark }
subjects:
  - { kind: ServiceAccount, name: tidemark, namespace: shop }
