#!/bin/bash
# Starts a real Keystone and Heat on loopback, from Debian's packages, which are unpacked and not installed. It needs root.
#   openstack.sh start FOLDER    prints the variable that names a clouds.yaml, whose cloud "test" leads to them
#   openstack.sh stop FOLDER
# Heat has two engines. The region RegionOne runs the default one, convergence, and the region Legacy the older one.
set -euo pipefail
exec 3>&1 >&2
folder=$(realpath -m "${2:?usage: openstack.sh start|stop FOLDER}")
root=$folder/root run=$folder/run
auth_url=http://127.0.0.1:15357/v3

for file in "$run"/*.pid; do
  if [ -f "$file" ]; then kill -- -"$(cat "$file")" 2>/dev/null || true; fi
done
rm -rf "$run" "$folder/clouds.yaml"
if [ "$1" = stop ]; then exit; fi

if [ ! -d "$root" ]; then
  mkdir -p "$folder/debs/partial"
  apt-get -o Debug::NoLocking=1 -o Dir::Cache::archives="$folder/debs" install -y -qq --download-only --no-install-recommends \
    keystone python3-heat heat-common python3-openstackclient python3-heatclient
  for package in "$folder"/debs/*.deb; do dpkg -x "$package" "$root.part"; done
  # Debian's oslo.messaging strips the trust from the context of a notification, and a policy's signal fails on that.
  echo 'def notify(*_): pass' >>"$root.part/usr/lib/python3/dist-packages/heat/engine/notification/__init__.py"
  mv "$root.part" "$root"
fi
mkdir -p "$run/keys"
cd "$run"
export PYTHONPATH=$root/usr/lib/python3/dist-packages PATH=$root/usr/bin:/usr/bin:/bin HOME=$run

# Job control gives each server a process group, so that its workers end with it.
serve() {
  set -m
  "${@:2}" >"$1.log" 2>&1 </dev/null 3>&- &
  echo $! >"$1.pid"
  set +m
}

await() {
  for _ in $(seq 180); do
    if curl -so /dev/null "$2"; then return; fi
    sleep 1
  done
  tail "$1.log"
  echo "$1 did not start"
  return 1
}

cat >keystone.conf <<END
[database]
connection = sqlite:///$run/keystone.db
[cache]
enabled = true
backend = dogpile.cache.memory
[identity]
password_hash_rounds = 4
[fernet_tokens]
key_repository = $run/keys
[fernet_receipts]
key_repository = $run/keys
[credential]
key_repository = $run/keys
END
manage() { keystone-manage --config-file keystone.conf "$@" >>setup.log 2>&1 || { tail setup.log && false; }; }
manage db_sync
# In its default mode, SQLite refuses a write while any of Keystone's other connections reads.
python3 -c 'import sqlite3; sqlite3.connect("keystone.db").execute("pragma journal_mode=wal")'
manage fernet_setup --keystone-user root --keystone-group root
manage bootstrap --bootstrap-password test-password --bootstrap-region-id RegionOne \
  --bootstrap-public-url $auth_url --bootstrap-internal-url $auth_url --bootstrap-admin-url $auth_url
OS_KEYSTONE_CONFIG_DIR=$run serve keystone keystone-wsgi-public --host 127.0.0.1 --port 15357

login="auth_type = password
auth_url = $auth_url
username = admin
password = test-password
user_domain_id = default"

start_heat() {
  cat >"$1.conf" <<END
[DEFAULT]
transport_url = fake:/
num_engine_workers = 1
convergence_engine = $3
auth_encryption_key = 0123456789abcdef0123456789abcdef
[heat_all]
enabled_services = api,engine
[heat_api]
bind_host = 127.0.0.1
bind_port = $2
workers = 1
[database]
connection = sqlite:///$run/$1.db
[paste_deploy]
api_paste_config = $root/etc/heat/api-paste.ini
[trustee]
$login
[keystone_authtoken]
$login
www_authenticate_uri = $auth_url
project_name = admin
project_domain_id = default
token_cache_time = 30
END
  heat-manage --config-file "$1.conf" db_sync >>setup.log 2>&1
  # SQLite reuses IDs, and Heat leaves a deleted resource's data behind. A new group would inherit an old one's removed names.
  python3 -c 'import sqlite3, sys; sqlite3.connect(sys.argv[1]).execute(
    "create trigger forget after delete on resource begin delete from resource_data where resource_id = old.id; end")' "$1.db"
  serve "$1" heat-all --config-file "$1.conf"
}
start_heat heat 18004 true
start_heat legacy 18005 false

cat >"$folder/clouds.yaml" <<END
clouds:
  test:
    auth:
      auth_url: $auth_url
      username: admin
      password: test-password
      project_name: admin
      user_domain_id: default
      project_domain_id: default
    regions: [RegionOne, Legacy]
END
await keystone $auth_url
OS_CLIENT_CONFIG_FILE=$folder/clouds.yaml openstack --os-cloud test >>setup.log <<END
region create Legacy
role create heat_stack_user
service create --name heat orchestration
endpoint create --region RegionOne orchestration public http://127.0.0.1:18004/v1/%(tenant_id)s
endpoint create --region Legacy orchestration public http://127.0.0.1:18005/v1/%(tenant_id)s
END
await heat http://127.0.0.1:18004
await legacy http://127.0.0.1:18005
echo "TIDEMARK_TEST_OPENSTACK=$folder/clouds.yaml" >&3
