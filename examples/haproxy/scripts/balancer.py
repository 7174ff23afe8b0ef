"""Starts HAProxy, or adds or removes one web process through its socket. A reload would drop connections."""
import os
import shutil
import socket
import subprocess
import time

from cloudify import ctx

DRAIN_SECONDS = 60
CONFIG = """global
  stats socket {control} mode 600 level admin
defaults
  mode http
  timeout connect 1s
  timeout client 60s
  timeout server 60s
  option redispatch 1
  option http-server-close # or a request may meet an idle connection that the service is closing
listen site
  bind 127.0.0.1:{port}
  balance roundrobin
  server-template web_ 1-100 127.0.0.1:1 disabled
"""

on_link = ctx.type == 'relationship-instance'
balancer = ctx.target if on_link else ctx
known = balancer.instance.runtime_properties
folder = balancer.node.properties['folder']
control = os.path.join(folder, 'haproxy.sock')


def ask(command):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(control)
        connection.sendall(command.encode() + b'\n')
        return connection.makefile().read()


def start():
    os.makedirs(folder, exist_ok=True)
    config, pid_file = os.path.join(folder, 'haproxy.cfg'), os.path.join(folder, 'haproxy.pid')
    with open(config, 'w') as file:
        file.write(CONFIG.format(control=control, port=balancer.node.properties['port']))
    replace = ['-sf', known['pid']] if known.get('pid') else []
    subprocess.check_call([shutil.which('haproxy') or '/usr/sbin/haproxy', '-D', '-f', config, '-p', pid_file] + replace)
    with open(pid_file) as file:
        known.update(backends={}, pid=file.read().strip())


def add(name, port):
    ask('set server site/{0} addr 127.0.0.1 port {1}; set server site/{0} state ready'.format(name, port))
    known['backends'] = dict(known['backends'], **{name: port})


def is_serving(name):
    rows = (line.split(',') for line in ask('show stat').splitlines())
    return any(row[:2] == ['site', name] and row[4] != '0' for row in rows)


def remove(name):
    deadline = time.monotonic() + DRAIN_SECONDS
    try:
        ask('set server site/{} state maint'.format(name))
        while is_serving(name) and time.monotonic() < deadline:
            time.sleep(0.1)
    except (FileNotFoundError, ConnectionRefusedError):
        ctx.logger.warning('HAProxy is not running')
    known['backends'] = {other: port for other, port in known.get('backends', {}).items() if other != name}


if not on_link:
    start()
elif ctx.operation.name.endswith('establish'):
    add(ctx.source.instance.id, ctx.source.instance.runtime_properties['port'])
else:
    remove(ctx.source.instance.id)
ctx.logger.info('balancing over %s', ', '.join(sorted(known['backends'])) or 'nothing yet')
