# openstack stack create -t stack.yaml shop
heat_template_version: 2018-08-31
parameters:
  # Tidemark sets these two. Update the stack with --existing, so that they keep their values.
  size: { type: number, default: 2 }
  removed: { type: comma_delimited_list, default: [] }
  image: { type: string, default: shop-web }
  flavor: { type: string, default: m1.small }
  network: { type: string, default: private }
resources:
  web:
    type: OS::Heat::ResourceGroup
    properties:
      count: { get_param: size }
      removal_policies: [{ resource_list: { get_param: removed } }]
      resource_def:
        type: OS::Nova::Server
        properties:
          name: web-%index%
          image: { get_param: image }
          flavor: { get_param: flavor }
          networks: [{ network: { get_param: network } }]
